/* A driver of another style: a turn and a slide, in doubles, one joint at a time. It records its commands. */

#include <time.h>

enum { MOST = 100000 };
static double present[2], history[2][MOST], times[MOST];
static int count, jammed;

void halt(void) {}
void jam(void) { jammed = 1; }
double axis_position(int axis) { return present[axis]; }
int recorded(void) { return count; }
double recorded_position(int axis, int index) { return history[axis][index]; }
double recorded_time(int index) { return times[index]; }

void axis_command(int axis, double position) {
    struct timespec now;
    if (jammed || count == MOST) return;
    clock_gettime(CLOCK_MONOTONIC, &now);
    present[axis] = history[axis][count] = position;
    if (axis == 1) times[count++] = now.tv_sec + now.tv_nsec / 1e9;
}

int refuse_all(const double positions[2]) { return positions ? -1 : 0; }
