/* Preloaded in place of the kernel's spidev. A write() or an SPI message on one of its nodes costs the same for
 * every contestant: one real system call, a write to /dev/null. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MOST_DESCRIPTORS 4096

static char is_node[MOST_DESCRIPTORS];
static int sink = -1;
long calls, bytes, pulses;
unsigned char last_pulse[64];

static ssize_t send_pulse(const void *data, size_t size, size_t total, long count)
{
    calls++, bytes += (long)total, pulses += count;
    memcpy(last_pulse, data, size < sizeof last_pulse ? size : sizeof last_pulse);
    return syscall(SYS_write, sink, data, size);
}

/* What no driver can go below. */
void system_calls_alone(long count)
{
    while (count--)
        syscall(SYS_write, sink, last_pulse, 33);
}

ssize_t write(int descriptor, const void *data, size_t size)
{
    if (descriptor >= 0 && descriptor < MOST_DESCRIPTORS && is_node[descriptor])
        return send_pulse(data, size, size, 1);
    return syscall(SYS_write, descriptor, data, size);
}

int close(int descriptor)
{
    if (descriptor >= 0 && descriptor < MOST_DESCRIPTORS)
        is_node[descriptor] = 0;
    return (int)syscall(SYS_close, descriptor);
}

int ioctl(int descriptor, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (_IOC_TYPE(request) != SPI_IOC_MAGIC || descriptor < 0 || descriptor >= MOST_DESCRIPTORS)
        return (int)syscall(SYS_ioctl, descriptor, request, argument);
    if (_IOC_NR(request) != 0) {
        if (sink < 0)
            sink = open("/dev/null", O_WRONLY);
        is_node[descriptor] = 1;
        if (_IOC_DIR(request) == _IOC_READ)
            memset(argument, 0, _IOC_SIZE(request));
        return 0;
    }
    const struct spi_ioc_transfer *transfers = argument;
    size_t count = _IOC_SIZE(request) / sizeof *transfers, total = 0;
    for (size_t i = 0; i < count; i++)
        total += transfers[i].len;
    return (int)send_pulse((const void *)transfers->tx_buf, transfers->len, total, (long)count);
}
