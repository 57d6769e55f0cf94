#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int negate(int x) { return -x; }
long same(long x) { return x; }
uint64_t largest(void) { return UINT64_MAX; }
bool is_even(uint8_t x) { return x % 2 == 0; }
float product(float a, float b) { return a * b; }
const char *greeting(void) { return "hello"; }
char *nothing(void) { return 0; }

/* More of each kind than there are registers. */
double crowd(long a, double b, long c, double d, long e, double f, long g, double h, long i, double j, long k,
             double l, long m, double n, long o, double p, long q, float r, long s, double t) {
    double all[] = {a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t}, total = 0;
    for (int at = 0; at < 20; at++) total += all[at] * (at + 1);
    return total;
}

double add_up(int count, ...) {
    va_list more;
    double total = 0;
    va_start(more, count);
    while (count--) total += va_arg(more, double);
    va_end(more);
    return total;
}

static double *kept;
void keep(double *vector) { kept = vector; }
void bump_kept(void) { kept[1] += 1; }
double *double_all(double *v, int n) { while (n--) v[n] *= 2; return v; }
void halve_first(float *v) { v[0] /= 2; }
void count_up(int *v, int n) { while (n--) v[n] = n; }
void shout(char *s) { for (; *s; s++) *s &= ~32; }
int total_length(const char *const *words, int n) { int sum = 0; while (n--) sum += strlen(words[n]); return sum; }
double norm1(const double v[3]) { return v[0] + v[1] + v[2]; }

enum mode { IDLE, RUN_FAST = 5 };
int mode_number(enum mode mode) { return mode; }

struct point { short id; double at; };
struct path { char tag; struct point from, via[2]; char name[6]; long *next; float weights[2]; };
struct point moved(struct point p, double by) { p.at += by; return p; }
void nudge(struct point *p) { p->at += 1; p->id++; }
void fill_path(struct path *p) { *p = (struct path){1, {2, 3}, {{4, 5}, {6, 7}}, "abc", (long *)8, {9, 10}}; }
struct path whole_path(void) { return (struct path){0}; }
struct point *new_point(void) { struct point *p = calloc(1, sizeof *p); p->at = 2.5; return p; }
int *samples(void) { static int values[] = {7, 8, 9}; return values; }

double gain = 1.5;
const int revision = 3;
double scaled(double x) { return gain * x; }

/* Counts the C frames that an exit would skip. */
int calls_open;
long repeat(long (*step)(long), long n) {
    long total = 0;
    calls_open++;
    for (long i = 0; i < n; i++) total += step(i);
    calls_open--;
    return total;
}
int with_int(int (*f)(int), int x) { return f(x); }
float with_float(float (*f)(float), float x) { return f(x); }
double with_text(double (*f)(const char *, double), double x) { return f("volts", x); }

struct job { long (*step)(long); long count, total; pthread_t thread; };
static void *run_job(void *job) {
    struct job *it = job;
    for (long i = 0; i < it->count; i++) it->total += it->step(i);
    return 0;
}
long on_threads(long (*step)(long), int threads, long count) {
    struct job jobs[8];
    long total = 0;
    for (int i = 0; i < threads; i++) {
        jobs[i] = (struct job){step, count};
        pthread_create(&jobs[i].thread, 0, run_job, &jobs[i]);
    }
    for (int i = 0; i < threads; i++) { pthread_join(jobs[i].thread, 0); total += jobs[i].total; }
    return total;
}
void start_ticking(long (*step)(long)) {
    static struct job job;
    job = (struct job){step, INT64_MAX};
    pthread_create(&job.thread, 0, run_job, &job);
}

/* Says that it is in C, and stays there until it is told to leave. */
void stay(volatile long *flags) { flags[0] = 1; while (!flags[1]) usleep(1000); }
