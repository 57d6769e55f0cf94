/* What the tests call. */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct joint { int id; float angle; double limits[2]; char name[8]; };
enum mode { IDLE_MODE, TORQUE_MODE = 7 };

double gain = 1.0;
float pose[2][3];
struct joint elbow = { 2, 0.5, { -1, 1 }, "elbow" };
int halts, naps, status = 3;

void halt(void) { halts++; }
void set_gain(double value) { gain = value; }
int add(int a, int b) { return a + b; }
int stop(void) { return 99; }
bool negate(bool flag) { return !flag; }
uint64_t same_u64(uint64_t number) { return number; }
int mode_number(enum mode mode) { return mode; }
const char *greet(const char *name) { static char text[64]; snprintf(text, sizeof text, "hi %s", name); return text; }
void shout(char *text) { for (; *text; text++) *text &= ~32; }
void nap(double seconds) { naps++; usleep(seconds * 1e6); }
void crash(void) { abort(); }
int read_scaled(int factor) { return gain * factor; }
const double *read_limits(void) { return elbow.limits; }

/* Weighted by position, so that the order of the elements shows. */
double weigh(const double *numbers, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += (i + 1) * numbers[i];
    return sum;
}
double corner(const double *const *rows) { return rows[1][1]; }
void scale(double *numbers, int count, double factor) { while (count--) numbers[count] *= factor; }
void set_first(float *numbers, float value) { numbers[0] = value; }
void clamp_first(double *numbers) { if (numbers[0] > 1) numbers[0] = 1; }
void count_up(int *numbers, int count, int from) { while (count--) numbers[count] = from + count; }
void flip(uint64_t *numbers, int count) { while (count--) numbers[count] = ~numbers[count]; }
int total_length(const char *const *words, int count) { return count ? strlen(*words) + total_length(words + 1, count - 1) : 0; }

struct joint turned(struct joint joint, float by) { joint.angle += by; return joint; }
void read_elbow(struct joint *joint) { *joint = elbow; }
void number_joints(struct joint *joints, int count) { while (count--) joints[count].id = count + 1, joints[count].limits[1] = 9; }

struct counter { int count; };
struct counter *counter_new(int count) { struct counter *made = malloc(sizeof *made); made->count = count; return made; }
void counter_open(struct counter **made) { *made = counter_new(40); }
int counter_next(struct counter *counter) { return counter ? ++counter->count : -1; }
