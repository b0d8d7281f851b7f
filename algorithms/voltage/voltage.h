/* Demand management from a house's own voltage, with no messages (Xia et al.). */
#ifndef GP_VOLTAGE_H
#define GP_VOLTAGE_H

#include "agents/algorithm.h"

extern const gp_algorithm gp_voltage;

#endif
