// What is the same for every block of a launch. Mirrors PLAN_DTYPE in backends/plan.py.
#pragma once
#include "lanes.h"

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

struct Plan {
    double multipliers[3][64];  // of the decoder, for the DCTs other than islow
    double divisors[3][64];     // of the encoder, likewise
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

// Scratch memory for all of a launch's workers, and which of them this is.
struct Loan {
    Byte* memory;
    Index worker;
};

}  // namespace
