"""The wrapper's attributes and the constraints' names, against the netlist that Yosys makes."""

import json
import re
from pathlib import Path

import pytest

from rigs.fpga.folders import generate
from support import need, run

pytestmark = pytest.mark.slow

BUILDS = [
    ("cn0566", {"uart": True, "slots": 3, "lanes": 2}, "infocus_ip"),
    ("pe44820-x8", {"prefix": "left"}, "left_ip"),
    ("hmc647a-x8", {"axi": False, "sequencer": False}, "infocus_controller"),
]
# These stand in for the tool. Each query prints what it looks for, and any other command is an error.
TCL = """
foreach query {get_ports get_registers get_pins} {
    proc $query {args} "puts \\"$query \\[lindex \\$args end\\]\\"; return found"
}
proc all_clocks {} { return found }
foreach command {set_false_path set_max_delay set_min_delay} {
    proc $command {args} "puts \\"$command \\$args\\""
}
source [lindex $argv 0]
"""


def netlist(top, flatten=""):
    need("yosys", "yosys")
    sources = [path.relative_to("fw") for path in Path("fw").glob("[rv]*/*.v")]
    run("yosys", "-q", "-p", f"hierarchy -top {top}; proc; {flatten} write_json net.json", *sources, cwd="fw")
    return json.loads(Path("fw/net.json").read_text())["modules"][top]


def names(module):
    """Of the ports' bits, and of the flip-flops that are marked as synchronisers and take a pin as it is."""
    ports = {name for name, port in module["ports"].items() if len(port["bits"]) == 1 and name not in ("mosi", "cs_n")}
    ports |= {f"{name}[{bit}]" for name in ("mosi", "cs_n") for bit in range(len(module["ports"][name]["bits"]))}
    pins = {port["bits"][0] for port in module["ports"].values() if port["direction"] == "input"}
    links = (cell["connections"] for cell in module["cells"].values() if cell["type"] == "$dff")
    after_pins = {q for link in links for d, q in zip(link["D"], link["Q"], strict=True) if d in pins}
    nets = module["netnames"].items()
    return ports, {name for name, net in nets if "async_reg" in net["attributes"] and net["bits"][0] in after_pins}


@pytest.mark.parametrize(("name", "settings", "top"), BUILDS)
def test_every_name_in_the_constraints_is_in_the_design_and_every_crossing_is_cut(name, settings, top):
    need("tclsh", "tcl")
    stated = generate(name, **settings)
    ports, synchronisers = names(netlist(top, "flatten;"))
    assert len(synchronisers) == 1 + settings.get("uart", False)
    Path("tool.tcl").write_text(TCL)
    for suffix, spelt in [
        ("xdc", lambda net: net.replace(".", "/") + "_reg[0]/D"),
        ("sdc", lambda net: net.replace(".", "|") + "[0]"),
    ]:
        objects, found, limits = ports | set(map(spelt, synchronisers)), set(), []
        for line in run("tclsh", "tool.tcl", f"fw/constraints/infocus.{suffix}").splitlines():
            command, *words = line.replace("NAME =~ ", "").split()
            limits += [float(words[-1])] if command == "set_max_delay" else []
            for pattern in words if command.startswith("get_") else ():
                matches = {each for each in objects if re.fullmatch(re.escape(pattern).replace(r"\*", ".*"), each)}
                assert matches, pattern
                found |= matches
        assert found >= objects - ports | {port for port in ports if port.startswith(("sclk", "mosi", "cs_n", "miso"))}
        assert 0 < sum(limits) < 0.5e9 / stated["spi_clock_hz"]


@pytest.mark.parametrize(("name", "settings", "top"), BUILDS[:2])
def test_the_wrapper_has_a_whole_interface_and_every_other_port(name, settings, top):
    need("verilator", "verilator")
    generate(name, **settings)
    run("verilator", "--lint-only", "-Wall", "--top-module", top, *Path("fw").glob("[rv]*/*.v"))
    wrapper, inside = netlist(top), netlist(top.replace("_ip", "_top"))
    assert set(wrapper["ports"]) ^ set(inside["ports"]) == {
        "aclk",
        "clk",
        "aresetn",
        "rst",
        "s_axi_awprot",
        "s_axi_arprot",
    }
    told = {name: wrapper["netnames"][name]["attributes"].get("X_INTERFACE_INFO") for name in wrapper["ports"]}
    signals = "AWADDR AWPROT AWVALID AWREADY WDATA WSTRB WVALID WREADY BRESP BVALID BREADY"
    signals += " ARADDR ARPROT ARVALID ARREADY RDATA RRESP RVALID RREADY"
    assert {name: info for name, info in told.items() if info} == {
        "aclk": "xilinx.com:signal:clock:1.0 aclk CLK",
        "aresetn": "xilinx.com:signal:reset:1.0 aresetn RST",
        "irq": "xilinx.com:signal:interrupt:1.0 irq INTERRUPT",
        **{f"s_axi_{each.lower()}": f"xilinx.com:interface:aximm:1.0 S_AXI {each}" for each in signals.split()},
    }
    clock = wrapper["netnames"]["aclk"]["attributes"]["X_INTERFACE_PARAMETER"]
    assert clock.startswith("ASSOCIATED_BUSIF S_AXI, ASSOCIATED_RESET aresetn, FREQ_HZ 50000000,")
