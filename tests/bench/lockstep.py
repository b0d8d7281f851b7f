"""Steps a second in lock-step, beside HELICS and a bare ZeroMQ barrier: make bench-lockstep"""

import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import REPEATS, spread, timed_run, write_car_park

WARM_UP_STEPS = 5


def ours(folder, count, steps):
    sessions = [(f"ev{i}", "00:00", "23:00", 200, 11, f"ev{i}") for i in range(count)]
    length = f"time={{duration: {WARM_UP_STEPS + steps + 1}s, step: 1s}}"
    run = timed_run(
        folder, write_car_park(folder, sessions), length, "network.deadline=60s", options=()
    )
    assert (
        run.value("SELECT count(*) FROM messages WHERE plane = 'plant'")
        == 2 * count * run.summary["steps"]
    )
    first, last = (
        run.value("SELECT min(wall_s) FROM messages WHERE plane = 'plant' AND step = ?", step)
        for step in (WARM_UP_STEPS, WARM_UP_STEPS + steps)
    )
    return steps / (last - first)


def helics(programs, broker, count, steps):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = 10000 + probe.getsockname()[1] % 10000
    # zmq_ss is the ZeroMQ core that HELICS has for many federates: it needs no port for each.
    where = f"--coretype={'zmq_ss' if count > 100 else 'zmq'} --timeout=600s --networktimeout=600s"
    started = [
        subprocess.Popen(
            [
                broker,
                *where.split(),
                f"--federates={count + 1}",
                f"--port={port}",
                "--tick=600s",
                "--loglevel=error",
            ]
        )
    ]
    core = f"{where} --broker_address=tcp://127.0.0.1:{port}"
    try:
        for number in range(count + 1):
            command = [programs / "federate", core, *map(str, (number, count, steps))]
            started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        rate, answers = started[1].communicate(timeout=900)[0].split()[-2:]
    finally:
        for process in started:
            process.kill()
            process.wait()
    # HELICS may grant the hub its time before a step's answers are all in. They come in the next.
    assert abs(int(answers) - count * steps) <= count, f"{answers} answers in {steps} steps"
    return float(rate)


def main(programs, broker):
    print("processes  steps/s      times HELICS's          the barrier's over ours")
    for count, steps in [(10, 3000), (100, 300), (400, 80)]:
        rates, over_helics, under_floor = [], [], []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as folder:
                rates.append(ours(Path(folder), count, steps))
            floor = subprocess.check_output([programs / "barrier", str(count), str(steps)])
            under_floor.append(float(floor) / rates[-1])
            over_helics.append(rates[-1] / helics(programs, broker, count, steps // 4))
        print(
            f"{count:9}  {spread(rates, 0):22} {spread(over_helics):22} {spread(under_floor, 2)}",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
