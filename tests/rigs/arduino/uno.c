/* An Uno under simavr. Its UART is standard input and output, and its SPI frames go to standard error.
 *
 * usage: uno ELF ANSWERS_FD SPI_MODE
 * After each byte of hardware SPI it prints the frame so far behind a "?", and reads the chips' byte from ANSWERS_FD.
 * SIGUSR1 pulses the trigger pin, and changes of the live output go to standard error too.
 * The file that SELECT_TIMES_FILE names gets the shortest set-up, hold and high times so far, in microseconds.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { LATCH = 2, TRIGGER = 3, FIRST_SELECT = 10, MOSI = 11, SCK = 13, LIVE = 14, SPDR = 0x4E };
enum { SETUP, HOLD, HIGH };

static avr_t *avr;
static int answers, sampling_level, levels[LIVE + 1], selected = -1, bits, uart_ready;
static unsigned char frame[4096];
static volatile sig_atomic_t pulses_asked;

static double shortest[] = {1e9, 1e9, 1e9};
static avr_cycle_count_t last_edge;
static int clocked;

static void note_time(int which)
{
    const char *path = getenv("SELECT_TIMES_FILE");
    double microseconds = (avr->cycle - last_edge) / 16.0;
    if (path && last_edge && microseconds < shortest[which]) {
        FILE *file = fopen(path, "w");
        shortest[which] = microseconds;
        fprintf(file, "%f %f %f\n", shortest[SETUP], shortest[HOLD], shortest[HIGH]);
        fclose(file);
    }
}

/* A clock edge, or the start or the end of a byte of hardware SPI. */
static void on_clock(void)
{
    if (selected < 0)
        return;
    if (!clocked++)
        note_time(SETUP);
    last_edge = avr->cycle;
}

static void on_spi_start(avr_t *unused, avr_io_addr_t address, uint8_t value, void *nothing)
{
    on_clock();
}

static avr_irq_t *pin_irq(int pin)
{
    char port = pin < 8 ? 'D' : pin < 14 ? 'B' : 'C';
    return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), pin < 14 ? pin % 8 : pin - 14);
}

static void on_signal(int unused)
{
    pulses_asked++;
}

static void print_frame(const char *mark)
{
    fprintf(stderr, "%s%d %d ", mark, selected, bits);
    for (int at = 0; at < (bits + 7) / 8; at++)
        fprintf(stderr, "%02X", frame[at]);
    fputc('\n', stderr);
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *which)
{
    int pin = (int)(long)which, level = value & 1;
    if (level == levels[pin])
        return;
    levels[pin] = level;
    if (pin == SCK)
        on_clock();
    if (pin == LATCH && level) {
        note_time(HIGH);
        fputs("# pulse the latch pin\n", stderr);
    } else if (pin == LIVE) {
        fprintf(stderr, "# live %d\n", level);
    } else if (pin == SCK && selected >= 0 && level == sampling_level) {
        frame[bits / 8] |= levels[MOSI] << (7 - bits % 8);
        bits++;
    } else if (pin > TRIGGER && pin <= FIRST_SELECT && !level) {
        selected = FIRST_SELECT - pin;
        note_time(HIGH);
        last_edge = avr->cycle;
        bits = clocked = 0;
        memset(frame, 0, sizeof frame);
    } else if (selected >= 0 && selected == FIRST_SELECT - pin) {
        note_time(HOLD);
        last_edge = avr->cycle;
        print_frame("");
        selected = -1;
    }
}

static void on_spi(avr_irq_t *irq, uint32_t value, void *input)
{
    unsigned char answer;
    on_clock();
    frame[bits / 8] = value;
    bits += 8;
    print_frame("?");
    if (read(answers, &answer, 1) != 1)
        exit(0);
    avr_raise_irq(input, answer);
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused)
{
    unsigned char byte = value;
    if (write(STDOUT_FILENO, &byte, 1) != 1)
        exit(0);
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *ready)
{
    uart_ready = ready != NULL;
}

static void no_logging(avr_t *unused, const int level, const char *format, va_list arguments)
{
}

int main(int count, char **arguments)
{
    static char line[BUFSIZ];
    static elf_firmware_t firmware;
    uint32_t flags = 0;
    int mode = atoi(arguments[3]), pulses_made = 0;

    setvbuf(stderr, line, _IOLBF, sizeof line);
    signal(SIGUSR1, on_signal);
    avr_global_logger_set(no_logging);
    answers = atoi(arguments[2]);
    sampling_level = mode == 0 || mode == 3;
    if (elf_read_firmware(arguments[1], &firmware) != 0)
        return 1;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);

    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_t *spi = avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_uart, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_flow, &uart_ready);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_flow, NULL);
    avr_irq_register_notify(spi + SPI_IRQ_OUTPUT, on_spi, spi + SPI_IRQ_INPUT);
    avr_register_io_write(avr, SPDR, on_spi_start, NULL);
    for (long pin = LATCH; pin <= LIVE; pin++)
        avr_irq_register_notify(pin_irq(pin), on_pin, (void *)pin);

    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
    for (unsigned long step = 0; avr_run(avr) < cpu_Done; step++) {
        unsigned char byte;
        if (step % 100 == 0 && (levels[TRIGGER] || pulses_made != pulses_asked)) {
            pulses_made += !levels[TRIGGER];
            avr_raise_irq(pin_irq(TRIGGER), !levels[TRIGGER]);
        }
        if (step % 500 == 0 && uart_ready && read(STDIN_FILENO, &byte, 1) == 1)
            avr_raise_irq(uart + UART_IRQ_INPUT, byte);
    }
    return 1;
}
