// infocus_ip as a processor and a serial adapter see it. The adapter sends the bytes of sent.hex, with bits of BIT_NS.
`timescale 1ns / 1ps

module wrapper_bench;
    parameter real BIT_NS = 1000;
    parameter SENT = 1;

    reg aclk = 0, aresetn = 0, rx = 1, awvalid = 0, arvalid = 0;
    reg [31:0] address = 0, wdata = 0;
    reg [7:0] sent [0:SENT-1], heard;
    wire [31:0] rdata;
    wire awready, arready, rvalid, irq, tx, ready;
    integer n, k, j;

    always #10 aclk = !aclk;

    infocus_ip ip (
        .aclk(aclk), .aresetn(aresetn), .irq(irq), .ready(ready), .trigger(1'b0), .miso(1'b0), .uart_rx(rx), .uart_tx(tx),
        .s_axi_awaddr(address[10:0]), .s_axi_awprot(3'b010), .s_axi_awvalid(awvalid), .s_axi_awready(awready),
        .s_axi_wdata(wdata), .s_axi_wstrb(4'hF), .s_axi_wvalid(awvalid), .s_axi_bready(1'b1),
        .s_axi_araddr(address[10:0]), .s_axi_arprot(3'b010), .s_axi_arvalid(arvalid), .s_axi_arready(arready),
        .s_axi_rdata(rdata), .s_axi_rvalid(rvalid), .s_axi_rready(1'b1)
    );

    task write(input [31:0] at, input [31:0] value);
        begin
            {address, wdata, awvalid} <= {at, value, 1'b1};
            @(posedge aclk) while (!awready) @(posedge aclk);
            awvalid <= 0;
            repeat (10) @(posedge aclk);
        end
    endtask

    task read(input [31:0] at);
        begin
            {address, arvalid} <= {at, 1'b1};
            @(posedge aclk) while (!arready) @(posedge aclk);
            arvalid <= 0;
            @(posedge aclk) while (!rvalid) @(posedge aclk);
            $display("read %h irq %b", rdata, irq);
        end
    endtask

    always @(negedge tx) begin
        #(BIT_NS / 2);
        for (j = 0; j < 8; j = j + 1)
            #(BIT_NS) heard[j] = tx;
        #(BIT_NS) if (tx) $display("heard %h", heard);
    end

    initial begin
        $readmemh("sent.hex", sent);
        repeat (4) @(posedge aclk);
        aresetn <= 1;
        @(posedge aclk) while (!ready) @(posedge aclk);
        write('hA0, 'h00C0FFEE);  // NOTE
        write('h38, 4);           // an interrupt for a missed trigger
        read('hA0);
        write('h0C, 1);           // a trigger, with nothing prepared
        read('h18);

        for (n = 0; n < SENT; n = n + 1) begin
            for (k = 0; k < 10; k = k + 1) begin
                rx = {1'b1, sent[n], 1'b0} >> k;
                #(BIT_NS);
            end
            if (n > 0 && sent[n] == 0 && sent[n - 1] != 0)
                #(300 * BIT_NS);
        end

        @(posedge aclk) aresetn <= 0;
        @(posedge aclk) aresetn <= 1;
        @(posedge aclk) read('hA0);
        $finish;
    end

    initial #5_000_000 $finish;
endmodule
