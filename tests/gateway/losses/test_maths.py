"""The ledger's maths, against pvlib and against its own promises."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.pvsystem import singlediode

from ivwatch.alarm import CAUSES
from ivwatch.losses import energy, ledger, resistances
from ivwatch.losses.reference import Reference
from ivwatch.losses.sweeps import Sweeps

MODULE = Reference(9.0, 38.0, 0.3, 0.003, 0.0056, 75.6, 310, 0.8, True, True)


def solved(iph, v_oc, rs, gsh, a):
    return singlediode(iph, (iph - gsh * v_oc) / math.expm1(v_oc / a), rs, 1 / gsh, a)


@given(st.floats(0.05, 1.3), st.floats(250, 350))
def test_the_quick_peak_is_pvlibs(suns, kelvin):
    rs, gsh = float(MODULE.series(kelvin)), float(MODULE.leakage(suns))
    truth = solved(9 * suns * (1 + rs * gsh), float(MODULE.voltage(suns, kelvin)), rs, gsh, 0.0056 * kelvin)
    i_mp, v_mp = MODULE.peak(suns, kelvin)
    assert i_mp * v_mp == pytest.approx(truth["p_mp"], rel=1e-5)
    assert v_mp == pytest.approx(truth["v_mp"], rel=5e-4)


@given(
    st.floats(0.005, 10),
    st.booleans(),
    st.sampled_from([(9, 38, 0.3, 1.65), (18, 45, 0.1, 1.6), (5, 22, 0.3, 1.0)]),
)
def test_one_table_prices_a_resistance_or_a_leak_in_any_module(size, leak, module):
    iph, v_oc, rs, a = module
    sound = solved(iph, v_oc, rs, 1e-6, a)
    ohm, i0 = sound["v_mp"] / sound["i_mp"], iph / math.expm1(v_oc / a)
    faulty = singlediode(iph, i0, rs + size * ohm * (not leak), ohm / size if leak else 1e6, a)
    loss = float(resistances.loss_of(size, leak=leak))
    assert ledger.percent(loss) == pytest.approx(100 * (1 - faulty["p_mp"] / sound["p_mp"]), rel=0.07)
    assert resistances.size_of(loss, leak=leak) == pytest.approx(size, rel=1e-6)


LOSS = st.one_of(st.floats(-20, 900), st.just(math.nan))
SHARE, FACTOR = st.floats(0, 1), st.floats(0.1, 8)


EARLIER = st.fixed_dictionaries(
    {
        "leaning": st.floats(-1, 1),
        "wear": st.floats(-0.05, 0.2),
        "power": st.floats(0, 2),
        "brighter": FACTOR,
    },
    optional={"resistance": st.floats(0, 400), "leak": st.floats(0, 400)},
)


@given(st.tuples(*[LOSS] * 6, *[FACTOR] * 3, *[SHARE] * 4, st.floats(2, 20), *[FACTOR] * 3), EARLIER)
def test_whatever_the_signs_the_causes_add_up_to_no_more_than_everything(signs, earlier):
    losses = ledger.split(ledger.Signs(*signs, **earlier)).losses
    assert not any(map(math.isnan, losses.values()))
    shares = ledger.shares(losses)
    whole = 100 * (1 - math.exp(-sum(max(loss, 0) for loss in losses.values()) / 100))
    assert all(0 <= share <= 100 for share in shares.values())
    assert sum(shares.values()) == pytest.approx(whole, abs=1e-9)


@pytest.mark.parametrize(
    ("minutes", "hours"),
    [
        ([0, 60, 120], 3),
        ([0, 5, 10, 15], 1 / 3),
        ([0, 60, 400, 460], 4),
        ([0, 10, 100, 110], 2),
        ([30], 1 / 12),
    ],
)
def test_a_short_gap_is_bridged_and_a_long_one_is_left_out(minutes, hours):
    rows = [(60.0 * minute, *[1.0] * 11, 0.0, 0.0) for minute in minutes]
    unreadable = (60.0 * minutes[0] + 1, *[np.nan] * 13)
    for known in (rows, [rows[0], unreadable, *rows[1:]]):
        assert Sweeps.of(known).durations_h().sum() == pytest.approx(hours)


KWH = st.floats(0, 5)
CAUSED = st.dictionaries(st.sampled_from(CAUSES), st.floats(0.01, 600), max_size=3)


@given(KWH, KWH, KWH, CAUSED, CAUSED)
def test_no_part_of_a_days_lost_energy_is_negative_or_more_than_the_light_gave(kwh, shaded, sound, own, site):
    lost = energy.lost_kwh(kwh, shaded, sound, own, site)
    assert set(lost.own) == set(own)
    assert min(lost.site, lost.shade - shaded + 1e-9, *lost.own.values()) >= 0
    if sound and max(own.values(), default=0) > max(150, sum(site.values())):
        assert lost.steady + lost.shade == pytest.approx(max(sound - kwh, shaded), abs=1e-6)


@given(st.floats(0.1, 5), st.floats(0, 0.2), st.floats(0, 0.2), st.floats(0, 0.5))
def test_a_cause_has_what_its_repair_wins_back_and_the_parts_are_the_whole(sound, own, site, shade):
    kwh, losses = (
        sound * (1 - own) * (1 - site),
        [{"current_loss": -100 * math.log(1 - x)} for x in (own, site)],
    )
    lost = energy.lost_kwh(kwh * (1 - shade), kwh * shade, sound, *losses)
    assert lost.own["current_loss"] == pytest.approx(sound * own * (1 - site) * (1 - shade), abs=1e-9)
    assert kwh * (1 - shade) + lost.steady + lost.shade == pytest.approx(sound)
