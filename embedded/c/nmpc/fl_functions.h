/* The operations of a model's equations on packs. A truth value is 1 or 0. */
#ifndef FL_FUNCTIONS_H
#define FL_FUNCTIONS_H

#include "fl_pack.h"

/* These define fl_pack_NAME, which applies NAME of math.h to each lane. */
#define FL_UNARY(name)                                                                                                 \
    static fl_pack fl_pack_##name(fl_pack x)                                                                           \
    {                                                                                                                  \
        for (int lane = 0; lane < FL_LANES; lane++)                                                                    \
            FL_LANE(x, lane) = FL_MATH(name)(FL_LANE(x, lane));                                                        \
        return x;                                                                                                      \
    }

#define FL_BINARY(name)                                                                                                \
    static fl_pack fl_pack_##name(fl_pack x, fl_pack y)                                                                \
    {                                                                                                                  \
        for (int lane = 0; lane < FL_LANES; lane++)                                                                    \
            FL_LANE(x, lane) = FL_MATH(name)(FL_LANE(x, lane), FL_LANE(y, lane));                                      \
        return x;                                                                                                      \
    }

FL_KERNEL fl_pack fl_truth(fl_mask m) { return fl_where(m, FL_ONE, FL_ZERO); }

#endif
