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

/* What the system's headers expect of the compiler, and of its own limits.h and float.h. */
#define __STDC_HOSTED__ 1
#define __GNUC_PATCHLEVEL__ 0
#define _LP64 1
#define __CHAR_BIT__ 8
#define __SIZEOF_INT__ 4
#define __SIZEOF_LONG__ 8
#define __SCHAR_MAX__ 127
#define __SHRT_MAX__ 32767
#define __INT_MAX__ 2147483647
#define __LONG_MAX__ 9223372036854775807L
#define __LONG_LONG_MAX__ 9223372036854775807LL
#define __SIZE_TYPE__ unsigned long
#define __PTRDIFF_TYPE__ long
#define __FLT_EVAL_METHOD__ 0
#define SCHAR_MAX 127
#define SCHAR_MIN (-128)
#define LONG_MIN (-LONG_MAX - 1)
#define ULONG_MAX 18446744073709551615UL
#define FLT_MAX 3.40282347e+38F
#define FLT_EPSILON 1.19209290e-7F
#define DBL_MAX 1.7976931348623157e+308
#define DBL_EPSILON 2.2204460492503131e-16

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
#define __AARCH64EL__ 1
#define __CHAR_UNSIGNED__ 1
#define CHAR_MAX UCHAR_MAX
#define CHAR_MIN 0
typedef unsigned int wchar_t;
#else
#define CHAR_MAX SCHAR_MAX
#define CHAR_MIN SCHAR_MIN
typedef int wchar_t;
#endif

typedef struct _IO_FILE FILE;
typedef struct __va_list va_list, __builtin_va_list, __gnuc_va_list;
typedef __int128 __int128_t;
typedef unsigned __int128 __uint128_t;
struct timespec { time_t tv_sec; long tv_nsec; };
struct timeval { time_t tv_sec; suseconds_t tv_usec; };
