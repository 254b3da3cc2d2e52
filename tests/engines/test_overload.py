from support import platoon, python_trigger, sets


def test_an_overloaded_run_in_real_time_says_so_while_it_runs():
    keys = python_trigger("time.sleep(0.03)\nreturn 0", "import time")
    keys |= {"duration": 0.6, "tick": 0.01, "platoon.followers": 2}
    first, second, *_ = platoon("run", "--realtime", *sets(keys)).stderr.split("not being kept")[1:]
    assert float(first.split()[4]) < 0.2
    assert "windows were late" in second
