# `make` tests the kit on Icarus, and `make SIM=verilator` on Verilator. It needs only cocotb.

SIM ?= icarus
SIM_BUILD ?= sim_build/$(SIM)

VERILOG_SOURCES := $(shell cat knob.f) knob_test/knob_tb.v
CUSTOM_COMPILE_DEPS += knob.f $(wildcard *.vh *.svh)
COMPILE_ARGS += -DKNOB_NO_TRACE
COCOTB_TOPLEVEL := knob_tb
COCOTB_TEST_MODULES := test_knob
COCOTB_RANDOM_SEED ?= 1
export PYTHONPATH := knob_test
export PYTHONDONTWRITEBYTECODE := 1

ifeq ($(SIM),verilator)
# Verilator has no X, so registers start at random to show a missing reset.
COMPILE_ARGS += -Wno-fatal -Wno-PINMISSING --x-initial unique
SIM_ARGS += +verilator+rand+reset+2 +verilator+seed+1
# A packaged Verilator may name the compiler that it was built with, which need not be here.
BUILD_ARGS += CXX='$(CXX)' LINK='$(CXX)' AR='$(AR)'
endif

COCOTB_MAKEFILES := $(shell cocotb-config --makefiles)
ifeq ($(COCOTB_MAKEFILES),)
$(error cocotb is not on PATH. Run: python3 -m pip install "cocotb>=2.1")
endif

.DEFAULT_GOAL := sim
include $(COCOTB_MAKEFILES)/Makefile.sim
