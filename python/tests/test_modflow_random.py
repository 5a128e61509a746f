"""Imported studies against MODFLOW 6 itself, on models drawn at random. `RUNGS_MODFLOW_MODELS` sets how many."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import rungs_uq as rungs
from rungs_uq.modflow import convert

mf6 = pytest.importorskip("flopy.mf6")
pytestmark = pytest.mark.skipif(not shutil.which("mf6"), reason="needs mf6 on the PATH")

FLUXES = ("chd", "riv", "drn", "ghb", "evt")


class RandomModel:
    """A small model whose heads stay near 40, in a top layer from about 25 to about 45."""

    def __init__(self, seed, folder):
        self.rng = np.random.default_rng(seed)
        self.shape = tuple(int(n) for n in self.rng.integers([1, 4, 4], [5, 9, 10]))
        self.simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        self.times()
        self.flow = mf6.ModflowGwf(self.simulation, modelname="site", save_flows=True)
        mf6.ModflowIms(
            self.simulation,
            outer_dvclose=1e-10,
            outer_maximum=400,
            inner_dvclose=1e-12,
            inner_maximum=500,
            rcloserecord=1e-9,
            under_relaxation="simple",
            under_relaxation_gamma=0.4,
        )
        saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
        mf6.ModflowGwfoc(self.flow, head_filerecord="site.hds", budget_filerecord="site.cbc", saverecord=saved)
        self.aquifer()
        self.boundaries()
        if self.chance(0.25):
            self.simulation.set_all_data_external(binary=self.chance(0.3) and not self.has_series)
        self.simulation.write_simulation(silent=True)

    def chance(self, probability=0.5):
        return bool(self.rng.random() < probability)

    def around(self, median, shape=None):
        return median * np.exp(0.5 * self.rng.standard_normal(shape))

    def times(self):
        rng = self.rng
        self.periods = int(rng.choice([1, 1, 2, 3, 6]))
        self.stores = self.chance(0.4 if self.periods == 1 else 0.9)
        rows = [(rng.uniform(5, 50), int(rng.integers(1, 4)), rng.choice([1, 1.5])) for _ in range(self.periods)]
        self.steady = [self.chance(0.5 if period == 0 else 0.1) for period in range(self.periods)]
        self.horizon = sum(row[0] for row in rows)
        self.has_series = False
        mf6.ModflowTdis(self.simulation, nper=self.periods, perioddata=rows)

    def aquifer(self):
        rng, shape = self.rng, self.shape
        layers, rows, columns = shape
        top = 45 + rng.uniform(-6, 3, shape[1:]) * self.chance(0.8)
        bottoms = 25 - 10 * np.arange(layers)[:, None, None] + rng.uniform(-3, 3, shape) * self.chance(0.8)
        self.idomain = np.ones(shape, dtype=int)
        # Cells are left out only where that cuts no others off.
        holes = np.zeros(shape, dtype=bool)
        holes[:, ::2, ::2] = True
        self.idomain[holes & (rng.random(shape) < 0.4) & self.chance(0.7)] = 0
        if layers > 2 and self.chance():
            self.idomain[1][holes[1] & (rng.random(shape[1:]) < 0.5)] = -1
        mf6.ModflowGwfdis(
            self.flow,
            nlay=layers,
            nrow=rows,
            ncol=columns,
            delr=self.around(100, columns) if self.chance() else 100,
            delc=self.around(80, rows) if self.chance() else 80,
            top=top,
            botm=bottoms,
            idomain=self.idomain,
            xorigin=431000.5 * self.chance(0.3),
            yorigin=5712000.25 * self.chance(0.3),
        )
        mf6.ModflowGwfic(self.flow, strt=rng.uniform(38, 42, shape) if self.chance() else 40)
        kinds = [0, 1, [1] + [0] * (layers - 1), rng.integers(-1, 2, shape), [-1] * layers]
        ratios = self.chance(0.3)
        mf6.ModflowGwfnpf(
            self.flow,
            icelltype=kinds[rng.integers(5)],
            thickstrt=self.chance(0.4),
            k=self.around(5, shape),
            k22=self.around(1 if ratios else 5, shape) if ratios or self.chance() else None,
            k33=self.around(0.2, shape if self.chance() else None) if ratios or self.chance() else None,
            k22overk=ratios,
            k33overk=ratios,
        )
        if self.stores:
            coefficient = self.chance(0.3)
            changes = [n for n in range(self.periods) if self.steady[n] != (n > 0 and self.steady[n - 1])]
            mf6.ModflowGwfsto(
                self.flow,
                iconvert=kinds[rng.integers(4)],
                ss=self.around(1e-2 if coefficient else 1e-3, shape if self.chance() else None),
                sy=self.around(0.1, shape if self.chance() else None),
                storagecoefficient=coefficient,
                ss_confined_only=self.chance(0.3),
                steady_state={n: True for n in changes if self.steady[n]},
                transient={n: True for n in changes if not self.steady[n]},
            )

    def cells(self, count, replace=True):
        active = np.argwhere(self.idomain > 0).tolist()
        picked = [tuple(active[n]) for n in self.rng.choice(len(active), count, replace=replace)]
        return picked + picked[:1] * (replace and self.chance())

    def blocks(self):
        return [period for period in range(self.periods) if self.chance(0.5 if period else 0.9)] or [0]

    def listed(self, make, row, cells=None, count=5, aux=None, **options):
        """A package whose entries have the values `row()`, in `cells` throughout or else in ever new ones."""
        rng = self.rng
        auxiliary = {"other": lambda: 7.0} if self.chance(0.2) else {}
        if self.chance(0.4):
            auxiliary["Scale"] = lambda: rng.uniform(0.98, 1.02) if make is mf6.ModflowGwfchd else self.around(1)
            options["auxmultname"] = "scale"
        auxiliary |= aux or {}
        named, series = self.chance(0.3), self.chance(0.3)
        periods = {}
        for period in sorted({0, *self.blocks()}) if cells else self.blocks():
            places = cells or ([] if periods and self.chance(0.2) else self.cells(count))
            entries = [[cell, *row(), *(value() for value in auxiliary.values()), *["a"] * named] for cell in places]
            for entry, name in zip(entries, ["One", "two", "one"] * series, strict=False):
                entry[1] = name
            periods[period] = [tuple(entry) for entry in entries]
        name = f"{make.__name__[10:]}{len(self.flow.packagelist)}"
        package = make(
            self.flow,
            stress_period_data=periods,
            auxiliary=list(auxiliary) or None,
            boundnames=named,
            pname=name,
            filename=f"{name}.txt",
            **options,
        )
        if series:
            self.has_series = True
            times = [0, *np.sort(rng.uniform(0, self.horizon, 3)), self.horizon + 1]
            package.ts.initialize(
                filename=f"{name}.ts",
                timeseries=[(time, row()[0], row()[0] / 2) for time in times],
                time_series_namerecord=["one", "two"],
                interpolation_methodrecord=[str(rng.choice(["stepwise", "linear", "linearend"])) for _ in range(2)],
                sfacrecord=[1.0, 2.0],
            )

    def areal(self, make, layer, **arrays):
        """A package that reads arrays. After its first period, it gives only some of them."""
        rng, plan = self.rng, self.shape[1:]
        blocks = self.blocks()
        given = {
            name: {n: draw(plan if self.chance() else None) for n in blocks if n == blocks[0] or self.chance(0.7)}
            for name, draw in arrays.items()
        }
        if self.chance(0.4):
            given[layer] = {n: rng.integers(0, self.shape[0], plan) for n in blocks if n == blocks[0] or self.chance()}
        if self.chance(0.3):
            aux = {n: [np.ones(plan), self.around(1, plan)] for n in blocks if n == blocks[0] or self.chance()}
            given |= {"auxiliary": ["other", "scale"], "auxmultname": "scale", "aux": aux}
        rate = "recharge" if "recharge" in arrays else "rate"
        if series := self.chance(0.25):
            given[rate] = {blocks[0]: "TIMEARRAYSERIES rain"}
        name = f"{make.__name__[10:]}{len(self.flow.packagelist)}"
        package = make(self.flow, pname=name, filename=f"{name}.txt", fixed_cell=self.chance(0.3), **given)
        if series:
            self.has_series = True
            package.tas.initialize(
                filename=f"{name}.tas",
                tas_array={time: arrays[rate](plan) for time in (0.0, round(self.horizon / 3, 2), 500.0)},
                time_series_namerecord="rain",
                interpolation_methodrecord=str(rng.choice(["stepwise", "linear"])),
                sfacrecord=1.5,
            )

    def boundaries(self):
        rng = self.rng

        def level(shape=None):
            return rng.uniform(37, 43, shape)

        def several():
            return range(rng.choice([0, 1, 1, 2]))

        fixed = self.cells(6, replace=False)
        for n in (packages := several()):
            self.listed(mf6.ModflowGwfchd, lambda: [level()], fixed[3 * n : 3 * n + 3])
        if not packages:
            self.listed(mf6.ModflowGwfghb, lambda: [level(), self.around(300)], fixed)
        for _ in several():
            self.listed(mf6.ModflowGwfghb, lambda: [level(), self.around(50)])
        for _ in several():
            self.listed(mf6.ModflowGwfriv, lambda: [rng.uniform(41, 43), self.around(50), rng.uniform(38, 41)])
        for _ in several():
            depth = {"aux": {"fade": lambda: rng.choice([-2, 0, 1.5])}, "auxdepthname": "fade"}
            self.listed(mf6.ModflowGwfdrn, lambda: [level(), self.around(50)], **depth if self.chance(0.3) else {})
        for _ in several():
            reduced = [{}, {}, {"auto_flow_reduce": 0.9}, {"auto_flow_reduce": 18.0, "flow_reduction_length": True}]
            count = int(rng.choice([3, 3, 60]))
            rate = lambda count=count: [rng.uniform(-150, 50) / count]  # noqa: E731
            self.listed(mf6.ModflowGwfwel, rate, count=count, **reduced[rng.integers(4)])
        for _ in several():
            if self.chance():
                self.listed(mf6.ModflowGwfrch, lambda: [self.around(2e-3)])
            else:
                self.areal(mf6.ModflowGwfrcha, "irch", recharge=lambda plan: self.around(3e-4, plan))
        for _ in several():
            if self.chance():
                curve = [[], [0.4, 0.7], [0.2, 0.6, 0.8, 0.1], [0.3, 0.5, 0.9]][rng.integers(4)]
                options = {"nseg": len(curve) // 2 + 1, "surf_rate_specified": len(curve) == 3}
                self.listed(
                    mf6.ModflowGwfevt, lambda c=curve: [level(), self.around(2e-3), self.around(4), *c], **options
                )
            else:
                rate, depth = (lambda plan: self.around(3e-4, plan)), (lambda plan: self.around(4, plan))
                self.areal(mf6.ModflowGwfevta, "ievt", surface=level, rate=rate, depth=depth)
        if self.chance():
            mf6.ModflowGwfhfb(self.flow, stress_period_data={period: self.barriers() for period in self.blocks()[:2]})

    def barriers(self):
        rows = {}
        for cell in self.cells(10):
            other = tuple(np.add(cell, [(0, 0, 1), (0, 1, 0), (0, 0, -1), (0, -1, 0)][self.rng.integers(4)]).tolist())
            if min(other) >= 0 and np.less(other, self.shape).all() and self.idomain[other] > 0:
                rows[frozenset([cell, other])] = (cell, other, self.around(0.01) * self.chance(0.95))
        return list(rows.values())


def converges(folder):
    ran = subprocess.run(["mf6"], cwd=folder, capture_output=True, text=True)
    assert ran.returncode == 0 or "convergence failure" in ran.stdout, ran.stdout
    return ran.returncode == 0


def modflow_answer(folder):
    """The last step's heads, indexed [x, y, z] with NaN where there are none, and each type of package's flows in."""
    from flopy.utils import CellBudgetFile, HeadFile

    with HeadFile(folder / "site.hds") as file:
        heads = file.get_data()[::-1, ::-1].T
    flows = {}
    with CellBudgetFile(folder / "site.cbc", precision="double") as file:
        last = file.recordarray["totim"].max()
        for n, header in enumerate(file.recordarray):
            name = header["text"].decode().strip().lower()[:3]
            if name in FLUXES and header["totim"] == last:
                flows[name] = np.append(flows.get(name, []), file.get_record(n)["q"])
    return np.where(np.abs(heads) < 1e29, heads, np.nan), flows


def assert_same(folder):
    heads, flows = modflow_answer(folder)
    solved = rungs.Study.load(convert(folder, folder / "study")).solve()
    wet = np.isfinite(heads)
    assert np.abs(solved.fields["u"][wet] - heads[wet]).max() <= 1e-5 * max(np.ptp(heads[wet]), 1e-3)
    total = max(sum(np.abs(flow).sum() for flow in flows.values()), 1.0)
    assert set(solved.outputs) == set(flows)
    for name, flow in flows.items():
        assert solved.outputs[name].value == pytest.approx(-flow.sum(), abs=1e-5 * total), name


@pytest.mark.parametrize("seed", range(int(os.environ.get("RUNGS_MODFLOW_MODELS", 10))))
def test_a_random_model_has_the_heads_and_flows_of_modflow(seed, tmp_path):
    # MODFLOW's iteration cycles on a few models, where a water table meets a cell's top.
    for attempt in range(5):
        RandomModel([seed, attempt], folder := tmp_path / str(attempt))
        if converges(folder):
            return assert_same(folder)
    pytest.fail("MODFLOW solved none of the models")


def small_model(folder, start, layers=(30, 20, 0), idomain=1):
    """A strip between a fixed head of 10 and a river, whose cells are all convertible."""
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation)
    mf6.ModflowIms(simulation, outer_dvclose=1e-10, outer_maximum=400, inner_dvclose=1e-12, rcloserecord=1e-9)
    flow = mf6.ModflowGwf(simulation, modelname="site", save_flows=True)
    lowest = len(layers) - 2
    shape = {"nlay": lowest + 1, "nrow": 2, "ncol": 6, "delr": 100, "delc": 100}
    mf6.ModflowGwfdis(flow, **shape, top=layers[0], botm=list(layers[1:]), idomain=idomain)
    mf6.ModflowGwfic(flow, strt=start)
    mf6.ModflowGwfnpf(flow, icelltype=1, k=5)
    mf6.ModflowGwfchd(flow, stress_period_data=[((lowest, 0, 0), 10)])
    mf6.ModflowGwfriv(flow, stress_period_data=[((lowest, 1, 5), 12, 50, 11)])
    saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
    mf6.ModflowGwfoc(flow, head_filerecord="site.hds", budget_filerecord="site.cbc", saverecord=saved)
    return simulation, flow


@pytest.mark.filterwarnings("ignore:.*start dry")
@pytest.mark.parametrize(("start", "fixed_cell"), [(25, False), (15, False), (15, True)])
def test_recharge_falls_through_dry_cells(start, fixed_cell, tmp_path):
    simulation, flow = small_model(tmp_path, start)
    # None over the fixed head: MODFLOW discards that, where a study counts it as flowing out there.
    mf6.ModflowGwfrcha(flow, recharge=1e-3 * (np.arange(12) > 0).reshape(2, 6), fixed_cell=fixed_cell)
    simulation.write_simulation(silent=True)
    assert converges(tmp_path)
    assert_same(tmp_path)


@pytest.mark.parametrize("absent", [0, -1])
def test_recharge_over_a_cell_that_does_not_exist(absent, tmp_path):
    idomain = np.ones((3, 2, 6), dtype=int)
    idomain[0, 0, 2:4] = absent
    idomain[1, 1, 2:5] = -1
    simulation, flow = small_model(tmp_path, 15, (30, 5, 5 - 2 * (idomain[1] > 0), -10), idomain)
    mf6.ModflowGwfrcha(flow, recharge=1e-3)
    simulation.write_simulation(silent=True)
    assert converges(tmp_path)
    assert_same(tmp_path)
