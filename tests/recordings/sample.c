/* A value of each kind that a recording must keep. */
#include <math.h>

struct pose { double x; char name[8]; int limits[2]; } pose = {0.5, "tool", {-1, 1}};
float turn[2][2] = {{1, 0}, {0, 1}};
double edges[4] = {0.1, INFINITY, -INFINITY, NAN};

int read_count(void) { static int count; return ++count; }
const char *raw(void) { return "\xff\x01"; }
void twice(double *numbers, int count) { while (count--) numbers[count] *= 2; }
void halt(void) {}
