/* What every header can count on: the compiler's macros and the standard types of 64-bit Linux. */

#define __STDC__ 1
#define __STDC_VERSION__ 201710L
#define __GNUC__ 12
#define __GNUC_MINOR__ 0
#define __linux__ 1
#define __unix__ 1
#define __ELF__ 1
#define __LP64__ 1
#define __SIZEOF_POINTER__ 8
#define __ORDER_LITTLE_ENDIAN__ 1234
#define __ORDER_BIG_ENDIAN__ 4321
#define __BYTE_ORDER__ __ORDER_LITTLE_ENDIAN__
#define __BEGIN_DECLS
#define __END_DECLS
#define CHAR_BIT 8
#define UCHAR_MAX 255
#define SHRT_MAX 32767
#define SHRT_MIN (-SHRT_MAX - 1)
#define USHRT_MAX 65535
#define UINT_MAX 4294967295u
#define LONG_MAX 9223372036854775807L
#define INT8_MAX 127
#define INT16_MAX SHRT_MAX
#define INT64_MAX LONG_MAX
#define true 1
#define false 0
#define INT_MAX 2147483647
#define INT_MIN (-INT_MAX - 1)
#define INT32_MAX INT_MAX
#define UINT8_MAX 255
#define UINT16_MAX 65535
#define UINT32_MAX 4294967295u
#define PATH_MAX 4096
#define __P(parameters) parameters

typedef signed char int8_t, int_least8_t, int_fast8_t, __s8;
typedef unsigned char uint8_t, uint_least8_t, uint_fast8_t, u_int8_t, u_char, __u8;
typedef short int16_t, int_least16_t, __s16;
typedef unsigned short uint16_t, uint_least16_t, u_int16_t, u_short, ushort, char16_t, __u16;
typedef int int32_t, int_least32_t, pid_t, key_t, clockid_t, sig_atomic_t, __s32;
typedef unsigned int uint32_t, uint_least32_t, u_int32_t, u_int, uint, char32_t, wint_t, uid_t, gid_t, __u32;
typedef unsigned int mode_t, useconds_t, socklen_t, speed_t;
typedef long int64_t, int_least64_t, int_fast16_t, int_fast32_t, int_fast64_t, intmax_t, intptr_t, __s64;
typedef long ssize_t, ptrdiff_t, off_t, off64_t, time_t, clock_t, suseconds_t;
typedef unsigned long uint64_t, uint_least64_t, uint_fast16_t, uint_fast32_t, uint_fast64_t, uintmax_t;
typedef unsigned long uintptr_t, size_t, u_int64_t, u_long, ulong, dev_t, ino_t, pthread_t, __u64;
typedef _Bool bool, atomic_bool;
typedef int atomic_int;
typedef float float_t;
typedef double double_t;
#ifdef __aarch64__
typedef unsigned int wchar_t;
#else
typedef int wchar_t;
#endif

typedef struct _IO_FILE FILE;
typedef struct __va_list va_list, __builtin_va_list;
struct timespec { time_t tv_sec; long tv_nsec; };
struct timeval { time_t tv_sec; suseconds_t tv_usec; };
