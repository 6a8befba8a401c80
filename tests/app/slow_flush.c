/* Preloaded into a server: every flush takes as many milliseconds as the file $SLOW_FLUSH has bytes. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static int slowly(const char *name, int fd) {
    struct stat delay;
    if (stat(getenv("SLOW_FLUSH"), &delay) == 0) usleep(1000 * delay.st_size);
    return ((int (*)(int))dlsym(RTLD_NEXT, name))(fd);
}

int fsync(int fd) { return slowly("fsync", fd); }
int fdatasync(int fd) { return slowly("fdatasync", fd); }
