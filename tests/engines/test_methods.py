"""The methods against each other and against QuantLib, on every line of the route table."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.commands.methods import route_rows
from tests import quantlib_peer as peer
from tests.books import HESTON, JUMPS, MARKETS, WITH_OPTIONS, random_book, trades, vast_book
from tests.sabotage import replace_function
from tests.support import assert_within, bound, prices, reference, valued

ROUTES = route_rows().filter(pl.col("variant").ne_missing("exercise=american"), pl.col("product").is_in(WITH_OPTIONS))


@pytest.mark.parametrize(
    ("product", "variant", "model", "methods"),
    ROUTES.group_by("product", "variant", "model", maintain_order=True).agg("method").rows(),
)
def test_every_route_agrees_with_another(product, variant, model, methods):
    curves = product not in ("vanilla", "flexible") and variant is None
    book = random_book(2, product, model, seed=3, periods=3 if variant and "periods" in variant else 2, curves=curves)
    if variant and "dilution" in variant:
        book = book.with_columns(option_type=pl.lit("call"), dilution=0.2)
    market = MARKETS.get(model)
    first, *others = (valued(book, market=market, method=method, paths=10_000) for method in methods)
    assert others and valued(book, market=market)["priced_by"][0] == methods[0]
    for other in others:
        assert_within(other["price"], first["price"], bound(first) + bound(other))


def wild_heston(count, seed):
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    t1 = spread(0.003, 5)
    noise = np.where(random.random(count) < 0.75, spread(0.1, 1.2), spread(1e-9, 0.1))
    variance = {"v0": spread(0.01, 0.4), "theta": spread(0.01, 0.4), "kappa": spread(0.3, 10), "vol_of_vol": noise}
    return random_book(count, model="heston", seed=seed).with_columns(
        t1=t1, t2=t1 + spread(0.003, 5), rho=random.uniform(-0.95, 0.4, count), **variance
    )


@pytest.mark.parametrize("method", ["fft", "fd"])
def test_error_estimates_hold_on_hard_heston_trades(method):
    book = wild_heston(50, 11)
    exact, results = extcli.price(book, tolerance=2e-8), valued(book, method=method)
    assert_within(results["price"], exact["price"], results["error_estimate"] + exact["error_estimate"])


def test_a_boundary_beside_an_unresolved_kink_is_noticed():
    variance = {"v0": 0.262, "theta": 0.0161, "kappa": 2.71, "vol_of_vol": 1.34, "rho": 0.233, "dividend": 0.0455}
    book = trades(
        *(HESTON | variance | {"strike2": k, "t1": 1.72, "t2": 1.73, "fee": 1.15} for k in np.linspace(89, 91, 15))
    )
    results = valued(book)
    assert_within(results["price"], extcli.price(book, tolerance=1e-8)["price"], results["error_estimate"] + 1e-6)


@pytest.mark.parametrize("method", ["fft", "fd", "mc"])
def test_a_vast_variance_is_priced_or_has_a_warning(method):
    book = pl.concat([vast_book(25, product, seed=1) for product in ("vanilla", "holder")], how="diagonal")
    exact, results = extcli.price(book), extcli.price(book, method=method, paths=20_000)
    allowed = pl.Series(bound(results) + exact["error_estimate"]).clip(1e-6 * 100)
    trusted = results["status"] == "ok"
    assert trusted.sum() >= 5 and "error" not in results["status"]
    assert_within(*(column.filter(trusted) for column in (results["price"], exact["price"], allowed)))


def test_mesh_covers_paths_that_wander_before_they_drift_down():
    book = trades({"t1": 10.7, "t2": 20.5, "vol": 1.67, "rate": 0.0, "fee": 0.0, "strike2": 122.0})
    results = valued(book, method="fd")
    assert_within(results["price"], prices(book), results["error_estimate"])


@pytest.mark.parametrize("model", ["heston", "bates"])
def test_vanillas_match_quantlib(model):
    book = peer.on_whole_days(random_book(25, "vanilla", model))
    engines = {
        "heston": lambda process: ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000),
        "bates": lambda process: ql.BatesEngine(ql.BatesModel(process), 1e-12, 100_000),
    }
    expected = [
        peer.vanilla(trade, engines[model](peer.heston_process(trade))).NPV() for trade in book.rows(named=True)
    ]
    assert_within(prices(book, tolerance=1e-9), expected, 1e-7)
    usual = valued(book)
    assert_within(usual["price"], expected, usual["error_estimate"])


def test_american_holder_with_a_prohibitive_fee_is_quantlibs_american():
    book = peer.on_whole_days(random_book(12)).with_columns(
        fee=1e6, exercise=pl.lit("american"), dividend=pl.col("dividend").abs(), rate=pl.col("rate").abs()
    )
    engines = (
        ql.QdFpAmericanEngine(peer.lognormal_process(t), ql.QdFpAmericanEngine.highPrecisionScheme())
        for t in book.rows(named=True)
    )
    expected = [
        peer.vanilla(trade, engine, american=True).NPV()
        for trade, engine in zip(book.rows(named=True), engines, strict=True)
    ]
    results = valued(book, may_be_far=True)
    assert_within(results["price"], expected, results["error_estimate"])


def test_american_under_heston_matches_quantlib():
    book = peer.on_whole_days(random_book(2, "vanilla", "heston")).with_columns(
        option_type=pl.lit("put"), exercise=pl.lit("american"), rate=0.06
    )
    expected = [
        peer.vanilla(
            trade, ql.FdHestonVanillaEngine(ql.HestonModel(peer.heston_process(trade)), 300, 200, 50), True
        ).NPV()
        for trade in book.rows(named=True)
    ]
    assert_within(prices(book), expected, 1e-2)


@pytest.mark.parametrize("model", ["bs", "merton", "heston", "bates", "schobel_zhu", "mean_reverting", "kou"])
def test_american_reductions(model):
    """Always extended at the same strike for nothing, an American holder or writer option is the longer American."""
    book = random_book(1, model=model).with_columns(option_type=pl.lit("put"), strike2="strike", fee=0.0, rate=0.05)
    american = book.with_columns(exercise=pl.lit("american"))
    longer = american.with_columns(product=pl.lit("vanilla"), t1="t2").drop("t2", "strike2", "fee")
    holder, writer = prices(american), prices(american.with_columns(product=pl.lit("writer")))
    assert_within(holder, prices(longer), 2e-2)
    assert prices(book) - 2e-2 < holder and writer < holder + 2e-2


def test_models_reduce_to_one_another():
    merton = random_book(6, model="merton")
    still = valued(merton.with_columns(model=pl.lit("mean_reverting"), kappa=0.0, long_run_spot=80.0))
    assert_within(still["price"], prices(merton), still["error_estimate"])
    assert_within(
        prices(merton.with_columns(jump_intensity=0.0)),
        prices(random_book(6, model="merton").with_columns(model=pl.lit("bs")).drop(JUMPS)),
        1e-7,
    )
    # A volatility that reverts to zero is the root of a Heston variance.
    schobel = random_book(6, model="schobel_zhu").with_columns(theta=0.0)
    noise, kappa = pl.col("vol_of_vol"), pl.col("kappa")
    heston = schobel.with_columns(
        model=pl.lit("heston"),
        v0=pl.col("vol") ** 2,
        kappa=2 * kappa,
        theta=noise**2 / (2 * kappa),
        vol_of_vol=2 * noise,
    )
    assert_within(prices(schobel), prices(heston.drop("vol")), 2e-4)


def test_mean_reversion_without_noise_follows_the_logistic_curve():
    quiet = {"model": "mean_reverting", "vol": 0.0, "kappa": 0.02, "long_run_spot": 130.0, "jump_intensity": 0.0}
    book = trades(JUMPS | quiet | {"product": "vanilla", "strike2": None, "t2": None, "fee": None, "strike": 50.0})
    speed = 0.02 * 130 + 0.08
    spot = speed / (0.02 + (speed / 100 - 0.02) * np.exp(-speed / 2))
    for method in ("fd", "mc"):
        assert prices(book, method=method)[0] == pytest.approx(np.exp(-0.04) * (spot - 50), abs=5e-3)


@pytest.mark.parametrize(("method", "tolerance"), [("fft", 1e-9), ("fd", 1e-7), ("mc", 2e-5)])
def test_a_tighter_tolerance_refines(method, tolerance):
    results = valued(trades(), method=method, tolerance=tolerance, paths=1000)
    assert results["error_estimate"][0] <= 100 * tolerance
    assert_within(results["price"], prices(trades()), bound(results))


@pytest.mark.parametrize("method", ["closed_form", "fft", "fd", "mc"])
def test_a_missed_tolerance_is_a_warning_with_numbers(method):
    row = extcli.price(trades(), method=method, tolerance=1e-18).row(0, named=True)
    assert row["status"] == "warning" and "tolerance not met" in row["message"]
    assert row["price"] == pytest.approx(9.4233, abs=0.05)


def test_trades_that_share_transforms_get_their_own_prices():
    book = (
        random_book(40)
        .drop("model")
        .with_columns(t1=0.5, t2=1.25, **{name: pl.lit(value) for name, value in HESTON.items()})
    )
    together = valued(book)
    for row in range(0, 40, 8):
        alone = valued(book[row])
        assert_within(alone["price"], together["price"][row], alone["error_estimate"] + together["error_estimate"][row])


@pytest.mark.parametrize("changes", [{}, {"product": "writer", "fee": None}, {"boundary": "fixed"}])
def test_a_large_book_on_one_underlying_prices_as_its_parts(changes):
    """Enough trades for many blocks, which pass the table's shifted copies on."""
    columns = HESTON | {"t1": 0.5, "t2": 1.25, "option_type": "put"} | changes
    book = random_book(400).with_columns(**{name: pl.lit(value) for name, value in columns.items()})
    together, few = extcli.price(book).gather_every(50), extcli.price(book.gather_every(50))
    assert_within(few["price"], together["price"], few["error_estimate"] + together["error_estimate"])


@pytest.mark.parametrize("model", ["merton", "bates", "schobel_zhu"])
def test_models_that_are_planned_together_get_their_own_grids(model):
    book = random_book(6, "compound", model).with_columns(t1=pl.col("t1") * pl.Series([1.0, 0.01, 1, 0.1, 1, 1]))
    if model != "merton":
        book = book.with_columns(vol_of_vol=pl.col("vol_of_vol") * pl.Series([0, 1, 1, 1, 0, 1]))
    if model != "schobel_zhu":
        book = book.with_columns(jump_intensity=pl.col("jump_intensity") * pl.Series([1, 0, 1, 0, 0, 1]))
    assert_within(prices(book), [prices(book[row])[0] for row in range(6)], 1e-11)


def test_cross_check_adds_the_second_price_and_warns_of_disagreement(monkeypatch):
    book = trades({}, HESTON, {"exercise": "american"})
    results = extcli.price(book, cross_check="fft", workers=1)
    assert results["status"].to_list() == ["ok", "ok", "warning"] and "not cross-checked" in results["message"][2]
    assert_within(results["cross_check_price"][:2], (results["price"] + results["cross_check_difference"])[:2], 1e-12)

    from extcli.engines.fft import pricing

    true_price = pricing.price
    replace_function(
        monkeypatch,
        pricing,
        "price",
        lambda *given: (found := true_price(*given)).__class__(found.price + 0.01, found.vanilla, found.error),
    )
    assert "differs by 0.01" in extcli.price(book[0], cross_check="fft", workers=1)["message"][0]


def test_critical_values_move_with_the_variance():
    trade = reference("models").filter(trade_id="models-30")
    today, calm = (extcli.solve_critical(trade, variance=variance).row(0, named=True) for variance in (None, 0.04))
    assert (today["critical_1"], today["critical_2"]) == pytest.approx((0.794582, 1.075294), abs=1e-6)
    extended = trade.drop("t2", "strike2", "fee").with_columns(
        product=pl.lit("vanilla"), strike=0.95, v0=0.04, spot=calm["critical_1"]
    )
    assert prices(extended, tolerance=1e-10)[0] == pytest.approx(0.03, abs=1e-9)
    by_mesh = extcli.solve_critical(trade, variance=0.04, method="fd").row(0, named=True)
    for name in ("critical_1", "critical_2", "extension_probability"):
        assert by_mesh[name] == pytest.approx(calm[name], abs=1e-3)


def test_critical_values_far_from_todays_variance():
    exact, by_mesh = (
        extcli.solve_critical(trades(HESTON | {"strike2": 125.0}), variance=3.0, method=name) for name in ("fft", "fd")
    )
    for name in ("critical_1", "critical_2"):
        assert by_mesh[name][0] == pytest.approx(exact[name][0], rel=2e-3)


def test_a_tie_far_in_the_money_gives_no_critical_values():
    tied = trades({"strike2": 100.0, "fee": 0.0, "rate": 0.0})
    assert extcli.solve_critical(tied, method="fft").select("regions", "status").row(0) == ("extend", "ok")


def test_a_rough_critical_value_says_so():
    remote = trades({"fee": 1e-12})
    assert [extcli.solve_critical(remote, method=name)["status"][0] for name in ("closed_form", "fd")] == [
        "ok",
        "warning",
    ]


def test_a_frozen_boundary_that_loses_money_says_so():
    fading = HESTON | {
        "v0": 0.8,
        "theta": 0.01,
        "kappa": 6.0,
        "t1": 2.0,
        "t2": 2.25,
        "fee": 8.0,
        "strike2": 100.0,
        "boundary": "fixed",
    }
    row = extcli.price(trades(fading)).row(0, named=True)
    assert row["extension_value"] < -0.1 and row["status"] == "warning"
