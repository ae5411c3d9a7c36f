"""Two problems with free controls for each typical PGLib case, and the lowest objectives known for some."""

from typing import Any

PROBLEMS: dict[str, dict[str, Any]] = {
    "losses": {"objective": "losses", "redispatch": True, "taps": (0.9, 1.1), "shunts": True},
    "cost": {"taps": (0.9, 1.1), "shifters": (-30, 30), "shunts": True},
}

# MW and $/h. These are the lowest that earlier versions of opfpy found, so they are not independent:
# they show a step back, and prove no optimum.
LOWEST_KNOWN = {
    "240_pserc": {"losses": 818.59694, "cost": 3297006.9},
    "588_sdet": {"losses": 61.166113, "cost": 311884.87},
    "793_goc": {"losses": 61.956446, "cost": 259254.54},
    "1354_pegase": {"losses": 942.83366, "cost": 1255038.8},
    "1803_snem": {"losses": 493.97332, "cost": 95403.477},
    "1888_rte": {"losses": 480.29944, "cost": 1374198.1},
    "2000_goc": {"losses": 470.93526, "cost": 970097.65},
    "2312_goc": {"losses": 149.52811, "cost": 438909.77},
    "2848_rte": {"losses": 429.06733, "cost": 1285255.2},
    "2853_sdet": {"losses": 401.94224, "cost": 2047521.3},
    "3022_goc": {"losses": 610.33244, "cost": 595716.48},
    "3375wp_k": {"losses": 640.62409, "cost": 7426097.7},
    "4917_goc": {"losses": 549.23453, "cost": 1374696.1},
    "6468_rte": {"losses": 1463.8023, "cost": 2047261.3},
    "9241_pegase": {"cost": 6222552.7},
}
