"""The cyclers that batdl knows. A table belongs to the first that recognises its header.

Any other table is read by the common names of `vocabulary`. See docs/adding-a-cycler.md.
"""

from __future__ import annotations

from batdl.io.cyclers import neware
from batdl.io.cyclers.declaration import COMMON, Binary, Cycler

CYCLERS = (
    Cycler(
        "Battery Archive",
        recognised_by=["Cycle_Index", "Cell_Temperature (C)|Min_Voltage (V)"],
        columns={"cycle": "Cycle_Index", "time": "Test_Time", "temperature": "Cell_Temperature"},
    ),
    Cycler(
        "Landt",
        recognised_by=[
            "记录序号|Record|Index",
            "测试时间|TestTime|TestTime/Sec",
            "工步状态|State|Step-State",
        ],
    ),
    Cycler(
        "Arbin",
        recognised_by=["Cycle_Index", "Test_Time|Test_Time(s)"],
        columns={
            "cycle": "Cycle_Index",
            "time": "Test_Time",
            "charge_capacity": "Charge_Capacity",
            "discharge_capacity": "Discharge_Capacity",
        },
        binary=Binary(
            b"\0\1\0\0Standard ",
            "an Arbin .res database",
            "Export it from MITS Pro as CSV or xlsx.",
        ),
        export_as="CSV or xlsx",
    ),
    Cycler(
        "Maccor",
        recognised_by=["Rec#|AH-OUT", "Cyc#|Cycle C|Cycle P|Cycle"],
        columns={
            "cycle": ["Cycle C", COMMON, "Cycle P"],
            "date": ["DPt", "DPt Time"],
            "state": "MD",
        },
        unit_column="Units",
        export_as="tab-delimited text",
    ),
    Cycler(
        "Neware",
        recognised_by=["DataPoint|Record ID|Record Index|Record Number|数据序号"],
        columns={"temperature": [COMMON, "AuxCh TU* T"]},
        binary=Binary(neware.NDA, read=neware.read_binary, zip_member=".ndc"),
        export_as="CSV or xlsx",
    ),
    Cycler(
        "BioLogic",
        recognised_by=["time/s", "Ewe/V|Ecell/V"],
        columns={
            "voltage": ["Ecell", "Ewe-Ece", COMMON, "Ewe"],
            "capacity": [COMMON, "(Q-Qo)", "Q charge/discharge"],
        },
        binary=Binary(
            b"BIO-LOGIC MODULAR", "a BioLogic .mpr file", "Export it from EC-Lab as text (.mpt)."
        ),
        export_as=".mpt",
    ),
    Cycler(
        "Basytec",
        recognised_by=["U[V]", "I[A]", "Line|Command|DataSet"],
        columns={"state": "Command", "capacity": [COMMON, "Ah-Step"]},
        export_as="tab-delimited text",
    ),
    Cycler(
        "Battery Data Format",
        recognised_by=[
            "test_time_second|test_time_millisecond|Test Time / s|Test Time / ms",
            "voltage_volt|Voltage / V",
        ],
    ),
    Cycler(
        "PEC",
        recognised_by=["Rack", "Shelf", "ReasonCode"],
        columns={"state": "Instruction Name"},
    ),
    Cycler(
        "Toyo",
        recognised_by=["PassTime|PassTime[Sec]", "Condition", "TotlCycle"],
        columns={"cycle": "TotlCycle", "time": "PassTime"},
        state_column="Condition",
        state_codes={"1": 1, "2": -1},
    ),
    Cycler("Bitrode", recognised_by=["Amp-Hours|Amp-Hours, AH", "Total Time*"]),
    Cycler(
        "NASA",
        recognised_by=["Voltage_measured", "Current_measured"],
        columns={"current": [COMMON, "Current_measured"], "voltage": [COMMON, "Voltage_measured"]},
    ),
)
