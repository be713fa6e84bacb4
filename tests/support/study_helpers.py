"""Small studies."""

import yaml
from helpers import ofdm_keys


def study_keys(**keys):
    return {
        "frame": ofdm_keys(),
        "antennas": 8,
        "snr": 5,
        "receivers": ["lmmse"],
        "stop": {"frames": 4},
        "figures": [],
    } | keys


def write_study(folder, **keys):
    path = folder / "lab.study.yaml"
    path.write_text(yaml.safe_dump(study_keys(**keys), sort_keys=False))
    return path


def without_times(results):
    return [{k: v for k, v in row.items() if "frame_ms" not in k} for row in results.rows]
