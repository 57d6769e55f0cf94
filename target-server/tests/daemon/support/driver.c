/* A driver that records what happens to it in $DRIVER_LOG, and misbehaves on request. */
#include <ctype.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifndef VERSION
#define VERSION 1
#endif

static void note(const char *event, int number) {
    int log = open(getenv("DRIVER_LOG"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(log, number < 0 ? "%s\n" : "%s %d\n", event, number);
    close(log);
}

/* Tests steer the driver by making files in its folder. */
static int is_set(const char *flag) {
    char path[4096];
    snprintf(path, sizeof path, "%s.%s", getenv("DRIVER_LOG"), flag);
    return access(path, F_OK) == 0;
}

double gain = 1.5;
float rotation[2][3] = {{1, 2, 3}, {4, 5, 6}};
int counter;
static int stop_hangs_here, inside, overlaps;

int version(void) { return VERSION; }
int add(int a, int b) { return a + b; }
int64_t echo64(int64_t number) { return number; }
uint8_t echo8(uint8_t number) { return number; }
float blend(int8_t a, float b, uint16_t c, double d) { return a * b + c * d; }
int8_t negate8(int8_t number) { return -number; }
int next(void) { return ++counter; }
double read_gain(void) { return gain; }
float *nothing(void) { return NULL; }
void move(int step) { note("move", step); }

char *upcase(char *text) {
    for (char *at = text; *at; at++) *at = toupper(*at);
    return text;
}

float *vadd(const float *a, const float *b) {
    static float sum[3];
    for (int i = 0; i < 3; i++) sum[i] = a[i] + b[i];
    return sum;
}

double *scale(double *numbers, int count, double factor) {
    while (count--) numbers[count] *= factor;
    return numbers;
}

long sum(const long *numbers, int count) { return count ? numbers[0] + sum(numbers + 1, count - 1) : 0; }
const char *read_image(void) { static char image[1 << 16]; return image; }

struct pose { double x, y; };
struct pose mirror(struct pose pose) { return (struct pose){pose.y, pose.x}; }
void shift(struct pose *pose) { pose->x += 1; }

struct device;
struct device *open_device(int id) { int *device = malloc(sizeof id); *device = id; return (void *)device; }
int device_id(struct device *device) { return *(int *)device; }

/* Stays in the driver until the test sets "release". */
int hold(void) {
    note("hold", -1);
    while (!is_set("release")) usleep(1000);
    note("released", -1);
    return VERSION;
}

int count_overlaps(void) {
    overlaps += __sync_fetch_and_add(&inside, 1) > 0;
    usleep(500);
    __sync_fetch_and_sub(&inside, 1);
    return overlaps;
}

int crash(void) { return *(volatile int *)8; }
int crash_later(void) { return ++counter > 3 ? crash() : 0; }
int overflow(int depth) { volatile char frame[1024] = {depth}; return overflow(depth + 1) + frame[0]; }
int leak_descriptors(void) { int count = 0; while (dup(0) >= 0) count++; return count; }
void jam_stop(void) { stop_hangs_here = 1; }

void begin(void) { note("start", -1); }

__attribute__((destructor)) static void finish(void) { if (is_set("farewell")) note("unload", VERSION); }

static int stop_crashes;
int spoil_stop(void) { return stop_crashes = 1; }
void halt(void) {
    if (stop_crashes) *(volatile int *)0 = 0;
    note("stop", -1);
    while (stop_hangs_here || is_set("jam")) usleep(1000);
}
