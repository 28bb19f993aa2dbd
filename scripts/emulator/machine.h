// Runs warps one at a time, over the instructions that translator.py makes of PTX. No kernel has warps that meet.
//
// Every access is checked for its bounds and alignment, and every shuffle, vote and barrier for its threads.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef u32 Mask;

enum Kind { PLAIN, COLLECTIVE, BRANCH, CALL };
enum Space { GLOBAL, SHARED, LOCAL, PARAM, GENERIC };

struct Instruction {
    s32 kind, operation, guard, negated, target, rejoin, line, count, operands[6];
    s64 offset, last_region;
};
struct Region {
    u64 start, end;
};
// Mirrors Counts in machine.py.
struct Counts {
    u64 warps, warp_instructions, busy_lanes, longest_thread, bytes[3];
};
// Mirrors _Launch in machine.py.
struct Launch {
    Instruction* code;
    u32* registers;
    u8 *shared, *local;
    const u8 *is_shared, *is_local;
    const Region* regions;  // of global memory, sorted
    const s32* order;       // in which threads get to run; null for lockstep
    const s32* warps;       // the x and y of each one's thread block, and its own y in that
    Counts* counts;
    u64 shared_size, local_size, region_count, warp_count, start, end, most_instructions;
};
struct Fault {
    const char* reason;
    int line;
};

typedef void (*Operation)(Instruction&, Mask);
extern const Operation OPERATIONS[];
static Launch now;

// Registers and values

template <class R> R* lanes(const Instruction& in, int n) { return reinterpret_cast<R*>(now.registers + 32 * in.operands[n]); }

template <class Step> inline __attribute__((always_inline)) void each(Mask mask, Step step) {
    if (mask == ~0u) {
#pragma GCC ivdep
        for (int lane = 0; lane < 32; ++lane) step(lane);
    } else {
        for (; mask; mask &= mask - 1) step(__builtin_ctz(mask));
    }
}

template <class T> T fetch(const void* at, int n) {
    T value;
    memcpy(&value, static_cast<const u8*>(at) + n * sizeof(T), sizeof(T));
    return value;
}
template <class T> void store_at(void* at, int n, T value) { memcpy(static_cast<u8*>(at) + n * sizeof(T), &value, sizeof(T)); }

template <class T> using Unsigned = std::conditional_t<sizeof(T) == 8, u64, u32>;
template <class T>
using Wider = std::conditional_t<std::is_signed_v<T>, std::conditional_t<sizeof(T) == 8, __int128, std::conditional_t<sizeof(T) == 4, s64, s32>>,
                                 std::conditional_t<sizeof(T) == 8, unsigned __int128, std::conditional_t<sizeof(T) == 4, u64, u32>>>;

template <class T, class R> T as(R bits) {
    if constexpr (std::is_floating_point_v<T>) return __builtin_bit_cast(T, Unsigned<T>(bits));
    else return T(bits);
}
template <class R, class T> void put(R& target, T value) {
    if constexpr (std::is_floating_point_v<T>) target = __builtin_bit_cast(Unsigned<T>, value);
    else target = R(value);
}
template <class T> T flushed(T a) {
    if constexpr (std::is_same_v<T, float>) return std::abs(a) < std::numeric_limits<float>::min() ? std::copysign(0.0f, a) : a;
    else return a;
}
template <class To, class T> To saturated(T a) {
    typedef std::numeric_limits<To> Limits;
    return a != a ? 0 : a >= T(Limits::max()) ? Limits::max() : a <= T(Limits::min()) ? Limits::min() : To(a);
}
template <class T> T nonzero(T a) { return a ? a : throw Fault{"a division by zero", 0}; }
inline u32 bit_length(u64 a) { return a ? 64 - __builtin_clzll(a) : 0; }
inline u64 low_bits(u32 count) { return count < 64 ? (u64(1) << count) - 1 : ~u64(0); }

template <class T> T reversed(T a) {
    T result = 0;
    for (u32 bit = 0; bit < 8 * sizeof(T); ++bit) result = result << 1 | (a >> bit & 1);
    return result;
}
template <class T> T bit_field(T a, u32 first, u32 count) {
    const u64 field = u64(Wider<T>(a) >> std::min<u32>(first, 8 * sizeof(T))) & low_bits(count);
    return std::is_signed_v<T> && count && field >> std::min(count - 1, 63u) ? field | ~low_bits(count) : field;
}
template <class T> T with_bit_field(T field, T a, u32 first, u32 count) {
    return first < 8 * sizeof(T) ? (a & ~(low_bits(count) << first)) | (field & low_bits(count)) << first : a;
}
inline u32 permuted(u32 a, u32 b, u32 choices) {
    u32 result = 0;
    for (int n = 0; n < 4; ++n, choices >>= 4) {
        const u8 byte = (u64(b) << 32 | a) >> 8 * (choices & 7);
        result |= u32(choices & 8 ? u8(s8(byte) >> 7) : byte) << 8 * n;
    }
    return result;
}
template <class A, class B> u32 two_products(u32 shorts, u32 bytes) {
    typedef std::conditional_t<std::is_signed_v<A>, s16, u16> Short;
    typedef std::conditional_t<std::is_signed_v<B>, s8, u8> Byte;
    return Short(shorts) * Byte(bytes) + Short(shorts >> 16) * Byte(bytes >> 8);
}

// Memory

// Where a space lies among the generic addresses.
constexpr u64 window(Space space) { return u64(space) << 60; }

inline bool is_global(Instruction& in, u64 address, u64 size) {
    const auto holds = [&](u64 n) { return n < now.region_count && now.regions[n].start <= address && address + size <= now.regions[n].end; };
    if (holds(in.last_region)) return true;
    const auto is_before = [](u64 a, const Region& region) { return a < region.start; };
    in.last_region = std::upper_bound(now.regions, now.regions + now.region_count, address, is_before) - now.regions - 1;
    return holds(in.last_region);
}

template <Space SPACE, u64 SIZE, class R, class Move> void access(Instruction& in, Mask mask, const R* base, Move move) {
    u64 bytes[4] = {};
    for (; mask; mask &= mask - 1) {
        const int lane = __builtin_ctz(mask);
        u64 address = R(base[lane] + in.offset);
        const Space space = SPACE == GENERIC ? Space(address >> 60 & 3) : SPACE;
        if (SPACE == GENERIC) address -= window(space);
        if (address % SIZE) throw Fault{"a misaligned access", in.line};
        bytes[space] += SIZE;
        if (space == GLOBAL) {
            if (!is_global(in, address, SIZE)) throw Fault{"an access outside every array", in.line};
            move(lane, reinterpret_cast<u8*>(address));
            continue;
        }
        const u64 size = space == SHARED ? now.shared_size : now.local_size;
        const u8* is_valid = space == SHARED ? now.is_shared : now.is_local;
        if (address > size - SIZE || !(is_valid[address] & is_valid[address + SIZE - 1]))
            throw Fault{space == SHARED ? "an access outside every shared variable" : "an access outside the stack", in.line};
        move(lane, space == SHARED ? now.shared + address : now.local + lane * size + address);
    }
    for (int space = GLOBAL; space <= LOCAL; ++space) now.counts->bytes[space] += bytes[space];
}

// Collectives

inline Mask members(const Instruction& in, int lane) { return lanes<u32>(in, in.count - 1)[lane]; }

inline void shuffle(Instruction& in, Mask mask, bool is_butterfly) {
    u32 values[32];
    memcpy(values, lanes<u32>(in, 1), sizeof values);
    for (; mask; mask &= mask - 1) {
        const u32 lane = __builtin_ctz(mask), choice = lanes<u32>(in, 2)[lane] & 31, control = lanes<u32>(in, 3)[lane];
        const u32 segment = control >> 8 & 31, last = (lane & segment) | (control & 31 & ~segment);
        u32 source = is_butterfly ? lane ^ choice : (lane & segment) | (choice & ~segment);
        if (source > last) source = lane;
        if (!(members(in, lane) >> source & 1)) throw Fault{"a shuffle from a thread that takes no part", in.line};
        lanes<u32>(in, 0)[lane] = values[source];
    }
}

inline Mask where(const u32* predicates) {
    Mask mask = 0;
    for (int lane = 0; lane < 32; ++lane) mask |= Mask(predicates[lane] != 0) << lane;
    return mask;
}

inline void vote(Instruction& in, Mask mask, bool is_any) {
    const Mask votes = where(lanes<u32>(in, 1));
    each(mask, [&](int lane) { lanes<u32>(in, 0)[lane] = is_any ? (votes & members(in, lane)) != 0 : votes & members(in, lane); });
}

// Scheduling

// In lockstep until `stop`, as a device runs a warp at best. Only this counts instructions.
static void run_together(Mask mask, int at, int stop, u64* steps) {
    u64 issued = 0, busy = 0;
    while (at != stop) {
        Instruction& in = now.code[at++];
        const Mask on = in.guard < 0 ? mask : mask & (where(now.registers + 32 * in.guard) ^ -in.negated);
        ++issued;
        busy += __builtin_popcount(in.kind == BRANCH ? mask : on);
        if (!on) continue;
        if (in.kind == CALL) {
            run_together(on, in.target, in.rejoin, steps);
        } else if (in.kind == BRANCH) {
            if (on != mask) run_together(on, in.target, in.rejoin, steps), run_together(mask & ~on, at, in.rejoin, steps);
            at = on == mask ? in.target : in.rejoin;
        } else {
            Mask absent = 0;
            if (in.kind == COLLECTIVE) each(on, [&](int lane) { absent |= (members(in, lane) | 1u << lane) ^ (members(in, lane) & on); });
            if (absent) throw Fault{"a collective that not all of its threads reach together", in.line};
            OPERATIONS[in.operation](in, on);
        }
    }
    now.counts->warp_instructions += issued;
    now.counts->busy_lanes += busy;
    each(mask, [&](int lane) { steps[lane] += issued; });
}

struct Thread {
    int at, stop, depth, returns[16][2];

    // Gives the collective that it has come to, or null at its end.
    Instruction* run(int lane) {
        for (;;) {
            while (at == stop) {
                if (!depth--) return nullptr;
                at = returns[depth][0], stop = returns[depth][1];
            }
            Instruction& in = now.code[at++];
            if (in.guard >= 0 && !now.registers[32 * in.guard + lane] != in.negated) continue;
            if (in.kind == COLLECTIVE) return &in;
            if (in.kind == PLAIN) OPERATIONS[in.operation](in, 1u << lane);
            else if (in.kind == BRANCH) at = in.target;
            else returns[depth][0] = at, returns[depth++][1] = stop, at = in.target, stop = in.rejoin;
        }
    }
};

// The first thread in the order that can run does so until it must wait, as a device may at worst.
static void run_apart() {
    Thread threads[32];
    Instruction* waits_at[32] = {};
    std::fill_n(threads, 32, Thread{int(now.start), int(now.end), 0, {}});
    for (Mask ready = ~0u; ready;) {
        const int lane = *std::find_if(now.order, now.order + 32, [&](int n) { return ready >> n & 1; });
        ready ^= 1u << lane;
        Instruction* in = waits_at[lane] = threads[lane].run(lane);
        if (!in) continue;
        const Mask group = members(*in, lane);
        bool is_complete = true;
        each(group, [&](int other) { is_complete &= waits_at[other] == in; });
        if (!is_complete) continue;
        OPERATIONS[in->operation](*in, group);
        each(group, [&](int other) { waits_at[other] = nullptr; });
        ready |= group;
    }
    for (const Instruction* in : waits_at)
        if (in) throw Fault{"a collective that waits for ever", in->line};
}

// Gives null, or what went wrong and on which line of the PTX.
extern "C" const char* run_warps(const Launch* launch, int* line) try {
    now = *launch;
    Counts& counts = *now.counts;
    for (u64 n = 0; n < now.warp_count && counts.warp_instructions < now.most_instructions; ++n, ++counts.warps) {
        for (u32 lane = 0; lane < 32; ++lane) {
            now.registers[lane] = lane;
            for (int i = 0; i < 3; ++i) now.registers[32 * (i + 1) + lane] = now.warps[3 * n + i];
        }
        u64 steps[32] = {};
        if (now.order) run_apart();
        else run_together(~0u, now.start, now.end, steps);
        counts.longest_thread = std::max(counts.longest_thread, *std::max_element(steps, steps + 32));
    }
    return nullptr;
} catch (const Fault& fault) {
    *line = fault.line;
    return fault.reason;
}
