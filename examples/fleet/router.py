"""A Zenoh router, for a machine without zenohd: python3 router.py CONFIG"""

import argparse
import signal

import zenoh


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", help='a Zenoh configuration with mode "router"')
    config = zenoh.Config.from_file(parser.parse_args().config)
    zenoh.init_log_from_env_or("error")
    # Blocked before Zenoh starts its threads, so that they come to this one.
    endings = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)
    with zenoh.open(config):
        print("the router is up", flush=True)
        signal.sigwait(endings)


if __name__ == "__main__":
    main()
