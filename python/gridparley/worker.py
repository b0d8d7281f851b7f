"""The process that the program starts for a script, or for OCPP. See agents/worker.h."""

import os
import sys

CONNECTION_FD = 3


def main() -> None:
    sys.path[0] = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    os.environ["GRIDPARLEY_IS_WORKER"] = "1"
    # With one thread, sums come out the same on every machine, and many workers share it fairly.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from gridparley.channel import Channel

    if sys.argv[1:] == ["ocpp"]:
        from gridparley.gateway.service import serve

        serve(Channel(CONNECTION_FD))
    else:
        from gridparley.host import Host

        Host(Channel(CONNECTION_FD)).serve()


if __name__ == "__main__":
    main()
