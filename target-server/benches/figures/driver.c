/* What the benchmark calls. */
#include <time.h>

double stopped_at;

double read_clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

void halt(void) { stopped_at = read_clock(); }
int add(int a, int b) { return a + b; }
