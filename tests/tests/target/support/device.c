/* A driver as vendors write them: handles, out parameters, unions, callbacks and errno. */
#include <errno.h>
#include <linux/can.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

#define DEV_MAX 6
enum mode { MODE_IDLE, MODE_RUN, MODE_FAULT };
struct axis { double kp; float kd; } axes[DEV_MAX];
typedef struct dev { int reads; double gain, *ctrl; struct axis axis; struct dev *peer; } device_t;
struct sample { uint64_t t; double q[2]; enum mode mode; bool ok; };

int dev_open(const char *name, device_t **out) {
    device_t *dev = *out = calloc(1, sizeof *dev);
    dev->ctrl = calloc(4, sizeof(double));
    dev->peer = dev;
    return 0;
}
int dev_read(device_t *h, struct sample *out) {
    *out = (struct sample){++h->reads, {0.5, h->gain}, MODE_RUN, true};
    return 0;
}
int dev_fail(device_t *h) { errno = ETIMEDOUT; return -1; }
int dev_state(int which) { return which; }
int dev_enable(bool on) { return on; }
void read_words(uint16_t *to, int n) { while (n--) to[n] = 7; }
void fill_forward(char *to, int n) { for (int i = 0; i < n; i++) to[i] = 7; }
void halt(void) {}

static struct can_frame last;
int can_send(const struct can_frame *frame) { last = *frame; return frame->len; }
int can_recv(struct can_frame *frame) { *frame = last; return 0; }

struct status { uint16_t ready : 1, on : 1, fault : 1, rest : 12; } status_word = {1, 1, 0};
union reg { uint32_t raw; uint8_t b[4]; } reg0 = {7};
struct robot { double q[2]; struct status st; long double odd; int cycle; } robot = {{1, 2}};
struct cfg { struct axis ax[2]; double m[2][2]; } cfg;
struct cfg *cfg_ptr(void) { return &cfg; }
static float ranges[3] = {1, 2, 3};
struct scan { int n; float *ranges; } scan = {3, ranges};
double speed;
double *speed_ptr(void) { return &speed; }

struct command { int joint; float torque[2]; union { int8_t level; uint8_t code; }; };
int commands;
int send_command(const struct command *command) { return ++commands; }
int send_axis(struct axis axis) { return ++commands; }

double *map_page(void) { return mmap(0, 8, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }
void unmap_page(double *page) { mprotect(page, 8, PROT_NONE); }

typedef void listener(int code, const char *text, const struct axis *axis, const uint8_t *data, int n, void *user);
static listener *on_event;
static void *user;
void dev_on_event(listener *f, void *u) { on_event = f, user = u; }
static void *run(void *count) {
    for (long i = 0; i < (long)count; i++) on_event(i, "tick", &(struct axis){i, 2}, (uint8_t[]){4, 5, 6}, 2, user);
    return 0;
}
/* On a thread of the driver's own. */
void dev_fire(long count) { pthread_t thread; pthread_create(&thread, 0, run, (void *)count); pthread_join(thread, 0); }

struct hooks { double (*filter)(double x, const double *gains); bool enabled; };
double dev_filter(const struct hooks *hooks, double x) { return hooks->enabled ? hooks->filter(x, (double[]){2, 3}) : x; }
