"""What the FPGA controller and a host that drives it must agree on."""
