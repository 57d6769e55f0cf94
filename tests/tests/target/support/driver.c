/* A driver that writes what happens to it in the file "notes", and misbehaves on request. */
#include <ctype.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifndef VERSION
#define VERSION 1
#endif

static void note(const char *event, int number) {
    int file = open("notes", O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(file, number < 0 ? "%s\n" : "%s %d\n", event, number);
    close(file);
}

int version(void) { return VERSION; }
int add(int a, int b) { return a + b; }
float half(float x) { return x / 2; }
int64_t echo64(int64_t number) { return number; }
uint64_t echo_unsigned(uint64_t number) { return number; }
uint8_t echo8(uint8_t number) { return number; }
bool negate(bool truth) { return !truth; }
double mixed(int8_t a, float b, uint16_t c, double d, const char *text) { return a + b + c + d + strlen(text); }

enum gait { GAIT_WALK = 1, GAIT_TROT = 4 };
int gait_number(enum gait gait) { return gait; }

#define PAIR(n) int i##n, double d##n
#define SUM(n) i##n + d##n
double sum32(PAIR(0), PAIR(1), PAIR(2), PAIR(3), PAIR(4), PAIR(5), PAIR(6), PAIR(7), PAIR(8), PAIR(9), PAIR(10),
             PAIR(11), PAIR(12), PAIR(13), PAIR(14), PAIR(15)) {
    return SUM(0) + SUM(1) + SUM(2) + SUM(3) + SUM(4) + SUM(5) + SUM(6) + SUM(7) + SUM(8) + SUM(9) + SUM(10) +
           SUM(11) + SUM(12) + SUM(13) + SUM(14) + SUM(15);
}

char *upcase(char *text) {
    for (char *at = text; *at; at++) *at = toupper(*at);
    return text;
}

const char *greeting(void) { return "hello"; }
float *nothing(void) { return NULL; }

float *vadd(float *a, float *b) {
    static float sum[3];
    for (int i = 0; i < 3; i++) sum[i] = a[i] + b[i];
    return sum;
}

int *reverse3(const int *numbers) {
    static int reversed[3];
    for (int i = 0; i < 3; i++) reversed[i] = numbers[2 - i];
    return reversed;
}

double *transpose(const double matrix[2][3]) {
    static double turned[3][2];
    for (int i = 0; i < 6; i++) turned[i % 3][i / 3] = matrix[i / 3][i % 3];
    return turned[0];
}

void scale(double *numbers, int count, double factor) {
    while (count--) numbers[count] *= factor;
}

long total(const long *numbers, int count) {
    long sum = 0;
    while (count--) sum += numbers[count];
    return sum;
}

struct pose { double x, y; };
struct joint { char name[8]; float max_speed; float limits[2]; struct pose origin; };
struct gains { int K, k; };
struct pose mirror(struct pose pose) { return (struct pose){pose.y, pose.x}; }
void shift(struct pose *poses, int count) { while (count--) poses[count].x += 1; }
struct gains swap_gains(struct gains gains) { return (struct gains){gains.k, gains.K}; }

void describe_joint(struct joint *joint) {
    strcpy(joint->name, "elbow");
    joint->limits[1] = joint->max_speed * 2;
    joint->origin.y = 7;
}

struct device;
struct device *open_device(int id) { int *device = malloc(sizeof id); *device = id; return (void *)device; }
void find_device(struct device **found) { *found = open_device(3); }
int device_id(struct device *device) { return device ? *(int *)device : -1; }

double gain = 1.5;
float rotation[2][3] = {{1, 2, 3}, {4, 5, 6}};
struct pose home = {1, 2};
int counter;
void set_gain(double value) { gain = value; }
double read_gain(void) { return gain; }
int read_next(void) { return ++counter; }
struct device *read_device(void) { static int device = 9; return (void *)&device; }

/* The Lisp names of these are taken. */
int length(void) { return 1000; }
int Version(void) { return -1; }
int mine(void) { return 2000; }

void move(int step) { note("move", step); }

/* Stays in the driver until the file "release" exists. */
int hold(int result) {
    note("hold", -1);
    while (access("release", F_OK)) usleep(1000);
    note("released", -1);
    return result;
}

int crash(void) { return *(volatile int *)8; }
int crash_later(void) { return ++counter > 3 ? crash() : 0; }
void begin(void) { note("start", -1); }
void halt(void) { note("stop", -1); }
