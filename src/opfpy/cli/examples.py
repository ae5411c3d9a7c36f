"""What each subcommand's --help ends with. A test runs every command here."""

EXAMPLES = {
    "solve": """\
  The least cost, the LMPs and the shadow prices, with a picture of the grid:
    opfpy solve ieee118 --report report.html
  Volt/VAr control: which five tap changers to move, and to where:
    opfpy solve ieee118 --objective losses --redispatch --taps 0.9 1.1 --tap-step 0.0125 --max-actions 5
  Security-constrained OPF (SCOPF), and what security costs; n-1 takes all outages:
    opfpy solve ieee118 --contingencies branch:68:69 branch:23:25 --corrective 0.05
  Which limits make a case infeasible:
    opfpy solve ieee30 --load-scale 1.2
""",
    "pf": """\
  The case's own dispatch, with reactive limits and a distributed slack:
    opfpy pf ieee118 --q-limits --participation pmax
""",
    "screen": """\
  Which single outage is worst for the optimal dispatch:
    opfpy solve ieee118 -q -o optimum.m
    opfpy screen optimum.m --report outages.html
  Two outages of the case's own dispatch:
    opfpy screen ieee14 --contingencies branch:1:2 gen:1

Exit status 0 says that the intact grid has a power flow, not that it is secure.
""",
    "series": """\
  day.csv has a header, and a row for each hour. `scale` multiplies all load:
    hour,scale
    0,0.7
    1,0.9
    2,1.0
  What a battery at bus 59 saves (the series is also solved without it):
    opfpy series ieee118 day.csv --storage bus=59,power=50,energy=200
  With ramp limits of 30% of PMAX an hour:
    opfpy series ieee118 day.csv --ramp 0.3 --report day.html
""",
    "batch": """\
  Several cases:
    opfpy batch ieee14 ieee30 ieee57 --csv tables
  A scenario for each row of a CSV file with the columns name and scale:
    opfpy batch ieee30 --profiles day.csv --report scenarios.html
""",
}
