# `make` tests the kit on Icarus, and `make SIM=verilator` on Verilator. It needs only cocotb.

SIM ?= icarus
SIM_BUILD ?= sim_build/$(SIM)

VERILOG_SOURCES := knob_test/knob_tb.v
COMPILE_ARGS += -DKNOB_NO_TRACE -f knob.f
COCOTB_TOPLEVEL := knob_tb
COCOTB_TEST_MODULES := test_knob
export COCOTB_RANDOM_SEED ?= 1
export PYTHONPATH := knob_test$(if $(PYTHONPATH),:$(PYTHONPATH))
export PYTHONDONTWRITEBYTECODE := 1

# Compile on every run. make would miss an included file, or a source that was replaced by an older.
CUSTOM_COMPILE_DEPS += always
.PHONY: always

ifeq ($(SIM),verilator)
# Verilator has no X, so registers start at random to show a missing reset.
COMPILE_ARGS += -Wno-fatal -Wno-PINMISSING --x-initial unique
SIM_ARGS += +verilator+rand+reset+2 +verilator+seed+1
# A packaged Verilator may name the compiler that it was built with, which need not be here.
BUILD_ARGS += CXX='$(CXX)' LINK='$(CXX)' AR='$(AR)'
endif

COCOTB_MAKEFILES := $(shell cocotb-config --makefiles)
ifeq ($(filter-out 1.%,$(shell cocotb-config --version)),)
$(error cocotb 2 is not on PATH. Run: python3 -m pip install "cocotb>=2")
else ifneq ($(words $(COCOTB_MAKEFILES)),1)
$(error cocotb's makefiles cannot take the space in "$(COCOTB_MAKEFILES)". Install it elsewhere)
endif

.DEFAULT_GOAL := sim
include $(COCOTB_MAKEFILES)/Makefile.sim
