// What is the same for every block of a launch. Mirrors PLAN_DTYPE in backends/plan.py.
#pragma once
#include "rows.h"

namespace {

enum Status { COMPATIBLE, INCOMPATIBLE, UNSOLVED };
enum Dct { ISLOW, IFAST, FLOAT, EXACT, STB, GO, FFMPEG, TURNED, MIRRORED, TURNED_MIRRORED };

// How the decoded samples reach the observation; backends/plan.py explains each.
enum Link { GREY, LIMITS, SIDE, JOINT };

// Coefficients are compared in sixteenths of a grey level, so costs are in 256ths of its square.
constexpr int UNIT = 16;

// A decoder's colour conversion. Mirrors Decoding in jpeg/colour.py.
struct Decoding {
    int red_from_cr, green_from_cb, green_from_cr, blue_from_cb;
    int rounding, rounding_per_luma, green_mask;
};

// A quantisation table with the gains of a DCT folded in, in that DCT's arithmetic.
union ScaledTable {
    int ifast[64];
    float floating[64];
    double exact[64];
};

struct Plan {
    ScaledTable multipliers[3];  // of the decoder
    ScaledTable divisors[3];     // of the encoder
    int step[3][64];            // the table whose coefficients are sought
    int last_step[3][64];       // the table of the observed coefficients
    int pitch[3][64];           // what one step moves a coefficient by, in UNITs
    float inverse_pitch[3][64];
    int half_width[3][64];  // of the box of unquantised values that give an observed coefficient
    int weight[3][64];      // 256 over the coefficient's noise, relative to the least noisy
    int order[192];         // coefficients by rising step
    int link, channels, sees_pixels, idct, fdct;
    Decoding decoding;
    int other_colours;  // whether that is none of libjpeg's, which differ only in green_from_cb
    int checks_colours;
    int side_variance;
    float radius, radius_slope;  // of the bound, in UNITs; negative where there is none
    float noise, stiffness;
};

// A set of blocks: (blocks, channels, 64) in natural order. Mirrors Problem in backends/plan.py.
struct Problem {
    const Plan* plan;
    Rows<const Byte> observed;  // pixels, or the bytes of short coefficients
    Rows<const short> cb, cr;   // if the coefficients of these channels are not in `observed`
    Rows<const Byte> side;      // upsampled chroma, for the SIDE link

    INLINE int observed_channels() const { return plan->sees_pixels && plan->link != GREY ? 3 : plan->channels; }
    INLINE const Byte* pixels(Index item) const { return observed.at(item, 64 * observed_channels()); }
    INLINE const short* coefficients(Index item, int c) const {
        if (cb.exist() && c) return c == 1 ? cb.at(item, 64) : cr.at(item, 64);
        return reinterpret_cast<const short*>(observed.at(item, cb.exist() ? 128 : 128 * plan->channels)) + 64 * c;
    }
};

// Scratch memory that is lent to one item. On a device, `shared` is its thread block's shared memory.
struct Loan {
    Byte *global, *shared;
};

}  // namespace
