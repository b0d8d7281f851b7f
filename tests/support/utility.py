"""Seeded random feeders of the North American kind, large enough for the dso's radial model."""

import random

from stressed import write_series

SUBSTATION = """\
new circuit.c basekv=69 pu={pu:.3f} mvasc3=2000 mvasc1=2100
new transformer.sub buses=[sourcebus t0] conns=[delta wye] kvs=[69 12.47] kvas=[7500 7500] xhl=7
new linecode.trunk nphases=3 units=km r1=0.35 x1=0.4 r0=0.8 x0=1.3 c1=9 c0=4 normamps=300
new linecode.lateral nphases=1 units=km r1=0.9 x1=0.5 r0=0.9 x0=0.5 c1=8 c0=8 normamps=100
new linecode.triplex nphases=2 units=km rmatrix=[1.3|0.4 1.3] xmatrix=[0.5|0.4 0.5] cmatrix=[0|0 0]
~ normamps=200
"""
REGULATOR = """\
new transformer.r{p} phases=1 buses=[t{at}.{p} r.{p}] kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.01
new regcontrol.r{p} transformer=r{p} winding=2 vreg=122 band=2 ptratio=60
"""
SERVICE = """\
new line.p{name} bus1={above}.{phase} bus2=p{name}.{phase} linecode=lateral length={km:.3f} units=km
new transformer.x{name} phases=1 windings=3 buses=[p{name}.{phase} x{name}.1.0 x{name}.0.2]
~ kvs=[7.2 0.12 0.12] kvas=[{kva} {kva} {kva}] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=0.5
"""
HOUSE = """\
new line.h{name} bus1={above}.1.2 bus2=h{name}.1.2 linecode=triplex length={km:.3f} units=km
new load.h{name} bus1=h{name}.1.2 phases=2 kv=0.208 kw={kw:.2f} pf=0.96 vminpu=0.8 vmaxpu=1.2 {law}
"""


def write_utility_feeder(folder, seed, laterals=18):
    """216 houses on split-phase services. Odd seeds have regulators and a capacitor."""
    draw = random.Random(seed)
    script, trunk_km = SUBSTATION.format(pu=draw.uniform(1.01, 1.04)), draw.uniform(0.3, 2)
    law = draw.choice(["model=1", "model=4 cvrwatts=0.8 cvrvars=3", "model=5"])
    for at in range(1, laterals + 1):
        above = f"t{at - 1}"
        if seed % 2 and at == laterals // 2:
            script += "".join(REGULATOR.format(p=p, at=at - 1) for p in (1, 2, 3))
            script += f"new capacitor.c bus1={above} kv=12.47 kvar=300\n"
            above = "r"
        script += f"new line.t{at} bus1={above} bus2=t{at} linecode=trunk length={trunk_km}\n"
        above, phase = f"t{at}", 1 + (at + draw.choice([0, 0, 0, 1])) % 3
        for service in range(4):
            name, kva = f"{at}_{service}", draw.choice([15, 25, 37.5])
            km = draw.uniform(0.1, 0.6)
            script += SERVICE.format(name=name, above=above, phase=phase, km=km, kva=kva)
            above = f"p{name}"
            for house in range(3):
                km, kw = draw.uniform(0.01, 0.04), draw.uniform(1, 4)
                script += HOUSE.format(
                    name=f"{name}_{house}", above=f"x{name}", km=km, kw=kw, law=law
                )
    (folder / "feeder.dss").write_text(script + "set voltagebases=[69 12.47 0.208]\ncalcv\n")
    write_series(folder, draw)
    (folder / "scenario.yaml").write_text(
        "version: 1\nfeeder: {opendss: feeder.dss, default_profile: load}\n"
        'time: {start: "16:00", duration: 16h, step: 30min}\n'
        f"profiles: profiles.csv\nprices: prices.csv\nlog: totals\nseed: {seed + 1}\n"
        f"sessions: {{synthetic: {{share: 2, energy_kwh: {draw.choice([10, 25, 50])}}}}}\n"
    )
    return folder
