"""The FPGA controller, through its registers: on its serial line, or mapped by Linux."""
