/* Built-in prototypes for libm and the common parts of libc. */

/* math.h */
#define UNARY(name) double name(double x); float name##f(float x); long double name##l(long double x);
#define BINARY(name) \
    double name(double x, double y); float name##f(float x, float y); \
    long double name##l(long double x, long double y);
UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
UNARY(exp) UNARY(exp2) UNARY(exp10) UNARY(expm1) UNARY(log) UNARY(log2) UNARY(log10) UNARY(log1p) UNARY(logb)
UNARY(sqrt) UNARY(cbrt) UNARY(fabs) UNARY(erf) UNARY(erfc) UNARY(tgamma) UNARY(lgamma)
UNARY(ceil) UNARY(floor) UNARY(trunc) UNARY(round) UNARY(roundeven) UNARY(rint) UNARY(nearbyint)
UNARY(j0) UNARY(j1) UNARY(y0) UNARY(y1) UNARY(significand)
BINARY(atan2) BINARY(pow) BINARY(hypot) BINARY(fmod) BINARY(remainder) BINARY(drem)
BINARY(fmin) BINARY(fmax) BINARY(fdim) BINARY(copysign) BINARY(nextafter)
#define OTHERS(real, f) \
    real fma##f(real x, real y, real z); \
    real ldexp##f(real x, int exponent); \
    real scalbn##f(real x, int exponent); \
    real scalbln##f(real x, long exponent); \
    real frexp##f(real x, int exponent[1]); \
    real modf##f(real x, real whole[1]); \
    real remquo##f(real x, real y, int quotient[1]); \
    real jn##f(int n, real x); \
    real yn##f(int n, real x); \
    real nan##f(const char *tag); \
    void sincos##f(real x, real sine[1], real cosine[1]); \
    int ilogb##f(real x), isnan##f(real x), isinf##f(real x), finite##f(real x); \
    long lround##f(real x), lrint##f(real x); \
    long long llround##f(real x), llrint##f(real x);
OTHERS(double, ) OTHERS(float, f) OTHERS(long double, l)

/* string.h and strings.h */
size_t strlen(const char *text), strnlen(const char *text, size_t limit);
int strcmp(const char *a, const char *b), strcasecmp(const char *a, const char *b);
int strcoll(const char *a, const char *b);
int strncmp(const char *a, const char *b, size_t limit), strncasecmp(const char *a, const char *b, size_t limit);
char *strcpy(char *to, const char *from), *stpcpy(char *to, const char *from), *strcat(char *to, const char *from);
char *strncpy(char *to, const char *from, size_t limit), *strncat(char *to, const char *from, size_t limit);
char *strchr(const char *text, int letter), *strrchr(const char *text, int letter);
char *index(const char *text, int letter), *rindex(const char *text, int letter);
char *strstr(const char *text, const char *part), *strcasestr(const char *text, const char *part);
char *strpbrk(const char *text, const char *letters), *strtok(char *text, const char *separators);
size_t strspn(const char *text, const char *letters), strcspn(const char *text, const char *letters);
char *strdup(const char *text), *strndup(const char *text, size_t limit);
char *strerror(int number), *strsignal(int number);
void *memcpy(void *to, const void *from, size_t size), *memmove(void *to, const void *from, size_t size);
void *memset(void *to, int byte, size_t size), *memchr(const void *bytes, int byte, size_t size);
int memcmp(const void *a, const void *b, size_t size), bcmp(const void *a, const void *b, size_t size);
void bzero(void *to, size_t size), bcopy(const void *from, void *to, size_t size);
int ffs(int bits), ffsl(long bits);

/* stdlib.h */
typedef struct { int quot, rem; } div_t;
typedef struct { long quot, rem; } ldiv_t;
typedef struct { long long quot, rem; } lldiv_t;
int abs(int n);
long labs(long n);
long long llabs(long long n);
div_t div(int numerator, int denominator);
ldiv_t ldiv(long numerator, long denominator);
lldiv_t lldiv(long long numerator, long long denominator);
int atoi(const char *text);
long atol(const char *text), strtol(const char *text, char **end, int base);
long long atoll(const char *text), strtoll(const char *text, char **end, int base);
unsigned long strtoul(const char *text, char **end, int base);
unsigned long long strtoull(const char *text, char **end, int base);
double atof(const char *text), strtod(const char *text, char **end);
float strtof(const char *text, char **end);
int rand(void), rand_r(unsigned seed[1]);
long random(void), lrand48(void), mrand48(void);
double drand48(void);
void srand(unsigned seed), srandom(unsigned seed), srand48(long seed);
void *malloc(size_t size), *calloc(size_t count, size_t size), *realloc(void *block, size_t size);
void *aligned_alloc(size_t alignment, size_t size);
void free(void *block);
char *getenv(const char *name), *realpath(const char *path, char *resolved);
int setenv(const char *name, const char *value, int overwrite), unsetenv(const char *name);
int system(const char *command), mkstemp(char *pattern), getloadavg(double *loads, int count);
void abort(void), exit(int status), _Exit(int status);
void qsort(void *items, size_t count, size_t size, int (*compare)(const void *, const void *));
void *bsearch(const void *key, const void *items, size_t count, size_t size,
              int (*compare)(const void *, const void *));

/* unistd.h, fcntl.h, signal.h and their neighbours */
pid_t getpid(void), getppid(void), gettid(void), getpgrp(void), getpgid(pid_t pid), getsid(pid_t pid);
uid_t getuid(void), geteuid(void);
gid_t getgid(void), getegid(void);
unsigned sleep(unsigned seconds), alarm(unsigned seconds);
int usleep(useconds_t microseconds), pause(void), nice(int increment), sched_yield(void), getpagesize(void);
long sysconf(int name), gethostid(void);
int gethostname(char *name, size_t size);
char *getcwd(char *path, size_t size), *getlogin(void), *ttyname(int fd);
int open(const char *path, int flags, ...), creat(const char *path, mode_t mode), close(int fd);
int fcntl(int fd, int command, ...), ioctl(int fd, unsigned long request, ...);
ssize_t read(int fd, void *to, size_t size), write(int fd, const void *from, size_t size);
ssize_t pread(int fd, void *to, size_t size, off_t offset);
ssize_t pwrite(int fd, const void *from, size_t size, off_t offset);
ssize_t readlink(const char *path, char *to, size_t size);
off_t lseek(int fd, off_t offset, int whence);
int pipe(int fds[2]), dup(int fd), dup2(int fd, int to), isatty(int fd), fsync(int fd), fdatasync(int fd);
int truncate(const char *path, off_t size), ftruncate(int fd, off_t size);
int access(const char *path, int mode), chdir(const char *path), unlink(const char *path), rmdir(const char *path);
int mkdir(const char *path, mode_t mode), chmod(const char *path, mode_t mode);
int link(const char *target, const char *path), symlink(const char *target, const char *path);
mode_t umask(mode_t mask);
void sync(void), _exit(int status);
int kill(pid_t pid, int signal), raise(int signal);
extern int optind, opterr;

/* time.h */
time_t time(time_t *now);
clock_t clock(void);
double difftime(time_t end, time_t start);
char *ctime(const time_t time[1]);
int clock_gettime(clockid_t clock, struct timespec *now), clock_getres(clockid_t clock, struct timespec *step);
int nanosleep(const struct timespec *duration, struct timespec *left);
int gettimeofday(struct timeval *now, void *zone);

/* stdio.h */
extern FILE *stdin, *stdout, *stderr;
int printf(const char *format, ...), fprintf(FILE *file, const char *format, ...);
int dprintf(int fd, const char *format, ...), sscanf(const char *text, const char *format, ...);
int sprintf(char *to, const char *format, ...), snprintf(char *to, size_t size, const char *format, ...);
int puts(const char *text), putchar(int letter), getchar(void);
FILE *fopen(const char *path, const char *mode), *popen(const char *command, const char *mode);
int fclose(FILE *file), pclose(FILE *file), fflush(FILE *file), feof(FILE *file), ferror(FILE *file);
int fileno(FILE *file), fgetc(FILE *file), fputc(int letter, FILE *file), fputs(const char *text, FILE *file);
char *fgets(char *to, int size, FILE *file);
size_t fread(void *to, size_t size, size_t count, FILE *file);
size_t fwrite(const void *from, size_t size, size_t count, FILE *file);
int fseek(FILE *file, long offset, int whence);
long ftell(FILE *file);
int remove(const char *path), rename(const char *from, const char *to);
void perror(const char *prefix);

/* ctype.h */
int isalnum(int letter), isalpha(int letter), isascii(int letter), isblank(int letter), iscntrl(int letter);
int isdigit(int letter), isgraph(int letter), islower(int letter), isprint(int letter), ispunct(int letter);
int isspace(int letter), isupper(int letter), isxdigit(int letter), tolower(int letter), toupper(int letter);

/* arpa/inet.h */
uint32_t htonl(uint32_t n), ntohl(uint32_t n);
uint16_t htons(uint16_t n), ntohs(uint16_t n);
