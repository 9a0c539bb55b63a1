/* Preloaded into the test process, so that a kernel written in Python can answer the SPI ioctls of the real
 * py-spidev, of our transport and of the C frame writer. Every other ioctl goes to the real kernel. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Returns the result, or minus an errno. */
int (*bd_spi_hook)(int descriptor, unsigned long request, void *argument);

int ioctl(int descriptor, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (!bd_spi_hook || _IOC_TYPE(request) != 'k')
        return (int)syscall(SYS_ioctl, descriptor, request, argument);
    int result = bd_spi_hook(descriptor, request & 0xFFFFFFFF, argument);
    if (result >= 0)
        return result;
    errno = -result;
    return -1;
}
