"""A receiver and its transmitters, on one air of the virtual radio."""

import shutil

import numpy as np
import yaml
from helpers import ofdm_keys
from virtual import device

SLOW = {"sample_rate": 120e3, "users": 2, "coding": {"ldpc": 0.5}}
WIDE = SLOW | {"fft_size": 256, "cyclic_prefix": 16, "subcarriers": 192, "symbols": 14}
PLAIN = ofdm_keys(**WIDE, pilots={"scheme": "block", "spacing": 2})
TIMED = ["--radio", "clock=external", "--radio", "time=external"]
COMMON = ["--frame", "f.yaml", "--frequency", 3.5e9, "--json"]


class Link:
    def __init__(self, starter, folder, driver="soapy", keys=PLAIN):
        self.start, self.folder, self.driver = starter, folder, driver
        (folder / "f.yaml").write_text(yaml.safe_dump(keys))

    def listen(self, *arguments, antennas=4, **keys):
        radio = device(self.driver, air="air", buffer=2, **keys)
        receiver = self.start(
            "receive", radio, "--antennas", antennas, "--record", "rx", *COMMON, *arguments
        )
        heard = self.folder / "rx.sigmf-data"
        receiver.wait_until(lambda: heard.exists() and heard.stat().st_size)
        return receiver

    def send(self, user, *arguments, **keys):
        radio = device(self.driver, air="air", position=str(user)[0], **{"buffer": 2} | keys)
        return self.start("transmit", radio, "--user", user, *COMMON, *arguments)

    def file(self, user, size):
        """Half noise and half zeros."""
        data = np.random.default_rng(user).bytes(size // 2) + bytes(size - size // 2)
        (self.folder / f"in-{user}").write_bytes(data)
        return data

    def delivered(self, user):
        return (self.folder / f"got/user-{user}.bin").read_bytes()

    def clear(self):
        """For another run in the same folder."""
        (self.folder / "rx.sigmf-data").unlink()
        shutil.rmtree(self.folder / "got")
