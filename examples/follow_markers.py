"""Prints when the brain starts and stops following the flicker. Needs only pylsl.

Start it beside `rtcpd demo`, `rtcpd run` or `rtcpd replay`. It ends when they do.
"""

import json

import pylsl


def main() -> None:
    print("Waiting for rtcpd-markers ...", flush=True)
    streams = []
    while not streams:  # Short waits, because Ctrl-C cannot interrupt one.
        streams = pylsl.resolve_byprop("name", "rtcpd-markers", timeout=1.0)
    inlet = pylsl.StreamInlet(streams[0])
    while True:
        sample, _stamp = inlet.pull_sample(timeout=0.5)
        if sample is None:
            continue
        marker = json.loads(sample[0])
        if marker["event"] == "end":
            print(f"{marker['time']:7.2f} s  end")
            return
        stimulus = f"{marker['stim_hz']:g} Hz" if marker["stim_hz"] else "no flicker"
        print(f"{marker['time']:7.2f} s  {marker['state']:<9}  {stimulus}", flush=True)


if __name__ == "__main__":
    main()
