"""Pickles the data and results of the gpustat on the path. Run it in this folder, once for each release."""

import io
import pickle
import tempfile
import warnings
from pathlib import Path

import gpustat

FLEET = """site,age,entry,status,load
north,12,0,1,1
north,30,2,1,1
north,31,0,0,2
north,45,5,1,2
north,60,0,1,1
north,72,9,0,2
south,8,0,1,1
south,19,1,1,2
south,19,0,1,1
south,50,4,0,2
south,66,0,1,1
west,5,0,1,2
"""
STUDY = {
    "seed": 1,
    "reps": 1000,
    "critical_values": [{"test": "odl", "n": 9}],
    "power": [{"test": ["odl", "gini"], "alt": ["weibull:1.5", "gamma:2"], "n": 10}],
    "efficiency": [{"test": "odl", "alt": "weibull"}],
}
QUICK = {"reps": 199, "seed": 1, "backend": "numpy"}


def data_sets():
    return {
        "typed": gpustat.Lifetimes([3.5, 8.1, 9.7, 12.2, 20.4], [1, 1, 1, 0, 1]),
        "shipped": gpustat.load_dataset("leukemia_kotz"),
        "fleet": gpustat.read_lifetimes(io.StringIO(FLEET), time="age", event="status", entry="entry"),
        "grouped": gpustat.read_lifetimes(
            io.StringIO(FLEET.replace("west", "south")), time="age", event="status", entry="entry", by="site"
        ),
    }


def results(data):
    with tempfile.TemporaryDirectory() as folder:
        study = gpustat.run_study(STUDY, folder, backend="numpy")
    study.inputs.clear()  # they would name this machine's folders
    power = gpustat.power(["odl", "gini"], "weibull:2", n=10, **QUICK)
    found = {
        "critical values": gpustat.critical_values("odl", n=10, levels=0.9, **QUICK),
        "power": power,
        "rebuilt": gpustat.Result("power", power.rows, power.meta),
        "sample size": gpustat.sample_size("odl", "weibull:3", **QUICK),
        "efficiency": gpustat.efficiency("odl", "weibull"),
        "study": study,
        "plan": gpustat.plan_study(STUDY, backend="numpy"),
    }
    for name, sample in data.items():
        found[f"test of {name}"] = gpustat.exponentiality_test(sample, test="odl", rounding="up", **QUICK)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tested = data_sets()
    content = {"data": data_sets(), "tested data": tested, "results": results(tested)}
    content["csv"] = {name: result.render("csv") for name, result in content["results"].items()}
    Path(f"{gpustat.__version__}.pickle").write_bytes(pickle.dumps(content))
