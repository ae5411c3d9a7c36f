/* All that the kernels ask of the system and the processor: threads, a clock, and whether AVX2 runs.
 *
 * The compiler must be GCC or Clang, for their vector types and atomics. */
#ifndef OPFCORE_PLATFORM_H
#define OPFCORE_PLATFORM_H

#include <stdint.h>

#ifdef _WIN32

#ifndef WIN32_LEAN_AND_MEAN
#define WIN32_LEAN_AND_MEAN
#endif
#ifndef NOMINMAX
#define NOMINMAX
#endif
#ifndef NOGDI
#define NOGDI
#endif
#include <process.h>
#include <windows.h>

typedef HANDLE ThreadHandle;

#else

#include <pthread.h>
#include <sched.h>
#include <time.h>

typedef pthread_t ThreadHandle;

#endif

/* It must stay in place from start_thread to join_thread. */
typedef struct {
    void (*run)(void *argument);
    void *argument;
    ThreadHandle handle;
} Thread;

#ifdef _WIN32

static inline unsigned __stdcall enter_thread(void *thread) {
    ((Thread *)thread)->run(((Thread *)thread)->argument);
    return 0;
}

/* Returns whether the system gave us a thread. */
static inline int start_thread(Thread *thread) {
    thread->handle = (HANDLE)_beginthreadex(0, 0, enter_thread, thread, 0, 0);
    return thread->handle != 0;
}

static inline void join_thread(Thread *thread) {
    WaitForSingleObject(thread->handle, INFINITE);
    CloseHandle(thread->handle);
}

static inline void yield_core(void) { SwitchToThread(); }

static inline double clock_seconds(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}

#else

static inline void *enter_thread(void *thread) {
    ((Thread *)thread)->run(((Thread *)thread)->argument);
    return 0;
}

static inline int start_thread(Thread *thread) { return pthread_create(&thread->handle, 0, enter_thread, thread) == 0; }

static inline void join_thread(Thread *thread) { pthread_join(thread->handle, 0); }

static inline void yield_core(void) { sched_yield(); }

static inline double clock_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#endif

/* Whether the processor has AVX2 and FMA, and the system saves their registers. */
static inline int runs_avx2(void) {
#if !defined(__x86_64__)
    return 0;
#elif defined(_WIN32)
    /* __builtin_cpu_supports needs a library that Clang does not link for Microsoft's runtime. Windows answers
     * for AVX2 but not for FMA, which some virtual machines hide. */
    enum { AVX2_FEATURE = 40, FMA_BIT = 1 << 12 };
    uint32_t a = 1, b, c = 0, d;
    __asm__("cpuid" : "+a"(a), "=b"(b), "+c"(c), "=d"(d));
    return IsProcessorFeaturePresent(AVX2_FEATURE) && (c & FMA_BIT);
#else
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

#endif
