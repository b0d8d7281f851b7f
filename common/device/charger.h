/* The powers of a real charger, at its nominal voltage. */
#ifndef GP_DEVICE_CHARGER_H
#define GP_DEVICE_CHARGER_H

#include "proto/ocpp.pb-c.h"

/* A charger that cannot be steered is shown to the schemes as a started appliance, with a device
 * number from here up. */
enum { GP_FIRST_UNSTEERED_NUMBER = 1 << 30 };

static inline double gp_charger_rating_kw(const Gp__Charger *charger)
{
    return charger->max_a * charger->phases * charger->volts / 1e3;
}

/* A charger can signal no less than 6 A (IEC 61851-1). */
static inline double gp_charger_least_kw(const Gp__Charger *charger)
{
    return 6.0 * charger->phases * charger->volts / 1e3;
}

#endif
