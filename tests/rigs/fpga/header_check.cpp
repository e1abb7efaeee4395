// Runs the functions of the generated C header against the Verilog, through the AXI port of a Verilator model.
#include <cstdio>
#include <cstdlib>

#include "Vinfocus_top.h"

#define CHECK(condition) ((condition) ? (void)0 : (std::printf("line %d failed\n", __LINE__), std::exit(1)))

static Vinfocus_top top;
static long clocks;

static void tick(int count = 1)
{
    for (int half = 0; half < 2 * count; half++) {
        top.clk = half % 2;
        top.eval();
    }
    CHECK((clocks += count) < 1000000);
}

static uint32_t read_register(uint32_t offset)
{
    top.s_axi_araddr = offset;
    top.s_axi_arvalid = 1;
    tick();
    top.s_axi_arvalid = 0;
    while (offset >= 0x80 && !top.s_axi_rvalid)  // only what lies in a RAM may take longer
        tick();
    CHECK(top.s_axi_rvalid && top.s_axi_rresp == 0);
    uint32_t value = top.s_axi_rdata;
    tick();
    return value;
}

static void write_register(uint32_t offset, uint32_t value)
{
    top.s_axi_awaddr = offset;
    top.s_axi_wdata = value;
    top.s_axi_awvalid = top.s_axi_wvalid = 1;
    while (!top.s_axi_bvalid)
        tick();
    top.s_axi_awvalid = top.s_axi_wvalid = 0;
    CHECK(top.s_axi_bresp == 0);
    tick();
}

#define INFOCUS_READ(base, offset) read_register(offset)
#define INFOCUS_WRITE(base, offset, value) write_register(offset, value)
#include "infocus_fpga.h"

int main()
{
    top.s_axi_wstrb = 15;
    top.s_axi_bready = top.s_axi_rready = top.rst = 1;
    tick(2);
    top.rst = 0;

    CHECK(infocus_matches(nullptr) && !infocus_trigger(nullptr));
    CHECK(infocus_prepare(nullptr, 2) && infocus_trigger(nullptr) && read_register(INFOCUS_LIVE_INDEX) == 2);
    CHECK(!infocus_prepare(nullptr, INFOCUS_BEAMS));

    const uint16_t beams[] = {0, 2, 1, INFOCUS_BEAMS};
    CHECK(!infocus_play(nullptr, beams, 4, 0, false) && !infocus_play(nullptr, beams, 0, 0, false));
    CHECK(!infocus_play(nullptr, beams, 3, INFOCUS_SHORTEST_DWELL - 1, false));
    CHECK(infocus_play(nullptr, beams, 3, INFOCUS_SHORTEST_DWELL, false) && !infocus_prepare(nullptr, 0));
    tick(4 * INFOCUS_SHORTEST_DWELL);
    CHECK(read_register(INFOCUS_STEPS) == 3 && read_register(INFOCUS_MISSED) == 0);
    CHECK(read_register(INFOCUS_LIVE_INDEX) == 1);

    CHECK(infocus_play(nullptr, beams, 3, 0, true));
    infocus_stop(nullptr);
    CHECK(infocus_prepare(nullptr, 0) && infocus_trigger(nullptr) && read_register(INFOCUS_LIVE_INDEX) == 0);
#ifdef INFOCUS_WRITTEN
    uint8_t bytes[] = {
#include "descriptor.h"
    };
    CHECK(!infocus_prepare(nullptr, INFOCUS_WRITTEN));
    CHECK(!infocus_prepare_descriptor(nullptr, INFOCUS_THIS_ENGINE + 1, bytes, sizeof bytes));
    CHECK(infocus_prepare_descriptor(nullptr, INFOCUS_THIS_ENGINE, bytes, sizeof bytes) && infocus_trigger(nullptr));
    CHECK(read_register(INFOCUS_LIVE_INDEX) == INFOCUS_WRITTEN);
    CHECK(!infocus_prepare_descriptor(nullptr, INFOCUS_THIS_ENGINE, bytes, 0));
    CHECK(!infocus_prepare_descriptor(nullptr, INFOCUS_THIS_ENGINE, bytes, sizeof bytes - 1) && !infocus_trigger(nullptr));
    std::puts("passed with a descriptor");
#elif defined(INFOCUS_SLOTS)
    uint32_t words[INFOCUS_SLOT_WORDS], frame[] = {0x12345678, 0xFF000000};
    const uint32_t last = INFOCUS_BEAMS - 1;
    write_register(INFOCUS_SLOT, 1);
    for (uint32_t &word : words)
        word = read_register(INFOCUS_SLOT_DATA);
    const uint16_t with_a_gap[] = {1, INFOCUS_BEAMS - 1};
    CHECK(!infocus_play(nullptr, with_a_gap, 2, 0, false) && infocus_play(nullptr, with_a_gap, 1, 0, false));
    infocus_stop(nullptr);
    CHECK(!infocus_prepare(nullptr, last) && !infocus_write_slot(nullptr, last + 1, words));
    CHECK(infocus_write_slot(nullptr, last, words) && infocus_prepare(nullptr, last) && !infocus_refused(nullptr));
    words[0] ^= 1;
    CHECK(!infocus_write_slot(nullptr, last, words) && infocus_refused(nullptr) && !infocus_refused(nullptr));

    top.miso = 1;
    CHECK(infocus_raw(nullptr, 0, 36, frame) && frame[0] == 0xFFFFFFFF && frame[1] == 0xF0000000);
    CHECK(!infocus_raw(nullptr, 0, 0, frame) && !infocus_raw(nullptr, INFOCUS_SELECTS, 8, frame));
    CHECK(infocus_trigger(nullptr) && read_register(INFOCUS_LIVE_INDEX) == last);

    CHECK(infocus_release(nullptr, true) && !infocus_prepare(nullptr, 0) && !infocus_raw(nullptr, 0, 8, frame));
    CHECK(!top.bus_enable && !infocus_play(nullptr, beams, 3, 0, false));
    CHECK(infocus_release(nullptr, false) && infocus_prepare(nullptr, 0) && top.bus_enable);
    std::puts("passed with slots");
#else
    std::puts("passed");
#endif
}
