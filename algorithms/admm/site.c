#include "algorithms/admm/site.h"

#include "agents/microgrid/shares.h"
#include "agents/socket/socket.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { VECTOR_COUNT = 9 }; /* those of Demand, and spare_kw */
static const double METER_TOLERANCE_KW = 1e-6;

static int compare_points(const void *a, const void *b, void *peers)
{
    const int first = *(const int *)a, second = *(const int *)b;
    const uint32_t first_point = ((Gp__Peer **)peers)[first]->points[0];
    const uint32_t second_point = ((Gp__Peer **)peers)[second]->points[0];

    if (first_point != second_point)
        return first_point < second_point ? -1 : 1;
    return first - second;
}

static void lay_out_vectors(gp_site *site)
{
    const size_t n = site->cell_count;
    Gp__Demand *demand = &site->demand;

    gp__demand__init(demand);
    site->spare_kw = GP_NEW(double, VECTOR_COUNT *n);
    site->due_kwh = GP_NEW(double, GP_HORIZON_COUNT *n);
    demand->due_kwh = GP_NEW(float, GP_HORIZON_COUNT *n);
    demand->demand_kw = site->spare_kw + n;
    demand->critical_kw = demand->demand_kw + n;
    demand->least_kw = demand->critical_kw + n;
    demand->needed_kw = demand->least_kw + n;
    demand->fixed_kw = demand->needed_kw + n;
    demand->generation_kw = demand->fixed_kw + n;
    demand->metered_kw = demand->generation_kw + n;
    demand->reserve_kw = demand->metered_kw + n;
    demand->n_demand_kw = demand->n_critical_kw = demand->n_least_kw = demand->n_needed_kw = n;
    demand->n_fixed_kw = demand->n_generation_kw = demand->n_metered_kw = demand->n_reserve_kw = n;
}

gp_site *gp_site_new(gp_hub *hub)
{
    Gp__Peer **peers = hub->brief->peers;
    gp_site *site = GP_NEW(gp_site, 1);

    site->hub = hub;
    /* A bundle that does not say is of a release that knew only the paper's rule. */
    site->is_paper = !gp_setting_is(hub->brief->settings, "control.admm.variant", "scaled");
    site->min_kw = gp_setting_number(hub->brief->settings, "chargers.min_kw");
    site->guaranteed_kw = gp_setting_number_or(hub->brief->settings, "chargers.guaranteed_kw", 0);
    for (size_t k = 0; k < GP_HORIZON_COUNT; k++)
        site->horizon_hours[k] = gp_horizon_hours(hub->brief->clock->step_s, k);
    site->members = GP_NEW(gp_site_socket, hub->brief->n_peers);
    site->by_cell = GP_NEW(int, hub->brief->n_peers);
    for (size_t peer = 0; peer < hub->brief->n_peers; peer++)
        if (gp_brief_is_spoke(hub->brief, peer, GP__ROLE__ROLE_SOCKET))
            site->by_cell[site->socket_count++] = (int)peer;
    qsort_r(site->by_cell, site->socket_count, sizeof(int), compare_points, peers);

    for (size_t i = 0; i < site->socket_count; i++) {
        const Gp__Peer *peer = peers[site->by_cell[i]];
        site->cell_count += i == 0 || peer->points[0] != peers[site->by_cell[i - 1]]->points[0];
        site->members[site->by_cell[i]] = (gp_site_socket){ .is_socket = true,
                                                            .cell = site->cell_count - 1,
                                                            .fallback_kw = peer->fallback_kw[0],
                                                            .need_step = -1,
                                                            .limit = GP__LIMIT__INIT,
                                                            .limit_step = -GP_LEASE_STEPS };
    }
    lay_out_vectors(site);
    return site;
}

void gp_site_free(gp_site **site)
{
    if (!*site)
        return;
    free((*site)->members);
    free((*site)->by_cell);
    free((*site)->spare_kw);
    free((*site)->due_kwh);
    free((*site)->demand.due_kwh);
    free(*site);
    *site = NULL;
}

/* What the socket draws whatever it is told. */
static double guaranteed_kw(const gp_site *site, const Gp__Need *need)
{
    if (!need->is_car || (site->guaranteed_kw == 0 && !need->never_pauses))
        return 0;
    return gp_min(gp_max(site->guaranteed_kw, need->least_kw), need->most_kw);
}

/* The part of a need that is beyond its guaranteed power. */
static gp_car_demand demand_of(const gp_site *site, const Gp__Need *need)
{
    const double sure_kw = guaranteed_kw(site, need), most_kw = need->most_kw - sure_kw;

    return (gp_car_demand){ .least_kw = sure_kw > 0 ? 0 : need->least_kw,
                            .most_kw = most_kw,
                            .needed_kwh = gp_max(0, need->needed_kwh - sure_kw * need->hours_left),
                            .hours_left = need->hours_left,
                            .state = need->state,
                            .rating_kw = most_kw };
}

static bool asks_for_power(const gp_site_socket *member)
{
    return member->is_counted && !member->disobeys &&
           member->need.state != GP__EVSE_STATE__EVSE_IDLE;
}

/* A socket that drew more than its limit is told 0 and budgeted in full, until it is seen to obey.
 */
static void check_obedience(gp_site *site, int peer, int64_t step)
{
    gp_site_socket *member = &site->members[peer];
    const Gp__Brief *brief = site->hub->brief;

    if (member->limit_step != step - 1)
        return;
    const bool disobeys = member->need.fixed_kw == 0 &&
                          member->need.drawn_kw > member->limit.limit_kw + METER_TOLERANCE_KW;
    if (disobeys && !member->disobeys)
        gp_journal_event(site->hub->journal, brief->peers[peer]->name, "disobeys",
                         "it draws %.2f kW on a limit of %.2f kW; %s budgets for all it can draw",
                         member->need.drawn_kw, member->limit.limit_kw, brief->name);
    else if (!disobeys && member->disobeys)
        gp_journal_event(site->hub->journal, brief->peers[peer]->name, "obeys",
                         "it is within its limit again");
    member->disobeys = disobeys;
}

static void add_due_energy(gp_site *site, size_t cell, const gp_car_demand *car)
{
    uint32_t count = 1; /* of the horizons that it takes to cover the stay */

    for (size_t k = 0; k < GP_HORIZON_COUNT; k++) {
        const double hours = k + 1 < GP_HORIZON_COUNT ? site->horizon_hours[k] : INFINITY;
        site->due_kwh[cell * GP_HORIZON_COUNT + k] += gp_car_due_kwh(car, hours);
        count += hours < car->hours_left;
    }
    if (count > site->demand.horizon_count)
        site->demand.horizon_count = count;
}

static void add_need(gp_site *site, const gp_site_socket *member)
{
    const Gp__Need *need = &member->need;
    const size_t cell = member->cell;
    Gp__Demand *demand = &site->demand;
    const double fixed_kw =
        gp_max(need->fixed_kw, 0) + (member->disobeys ? need->most_kw : guaranteed_kw(site, need));

    demand->metered_kw[cell] += need->drawn_kw;
    demand->generation_kw[cell] += gp_max(-need->fixed_kw, 0);
    demand->fixed_kw[cell] += fixed_kw;
    site->spare_kw[cell] -= fixed_kw;
    if (!asks_for_power(member))
        return;

    const gp_car_demand car = demand_of(site, need);
    if (car.most_kw <= 0)
        return;
    if (demand->demand_kw[cell] == 0 || car.least_kw < demand->least_kw[cell])
        demand->least_kw[cell] = car.least_kw;
    demand->demand_kw[cell] += car.most_kw;
    demand->critical_kw[cell] += gp_car_critical_kw(&car);
    demand->needed_kw[cell] += car.needed_kwh / car.hours_left;
    if (!site->is_paper)
        add_due_energy(site, cell, &car);
}

static void list_due_energy(gp_site *site)
{
    Gp__Demand *demand = &site->demand;

    demand->n_due_kwh = 0;
    for (size_t cell = 0; cell < site->cell_count; cell++)
        for (size_t k = 0; demand->demand_kw[cell] > 0 && k < demand->horizon_count; k++)
            demand->due_kwh[demand->n_due_kwh++] =
                (float)site->due_kwh[cell * GP_HORIZON_COUNT + k];
}

void gp_site_add_up(gp_site *site)
{
    const int64_t step = gp_post_step(site->hub->post);

    memset(site->spare_kw, 0, VECTOR_COUNT * site->cell_count * sizeof(double));
    memset(site->due_kwh, 0, GP_HORIZON_COUNT * site->cell_count * sizeof(double));
    site->demand.horizon_count = 0;
    for (size_t i = 0; i < site->socket_count; i++) {
        gp_site_socket *member = &site->members[site->by_cell[i]];

        member->is_counted = member->need_step == step;
        site->spare_kw[member->cell] += member->fallback_kw;
        if (member->is_counted) {
            check_obedience(site, site->by_cell[i], step);
            add_need(site, member);
            continue;
        }
        /* If its process is dead, its hardware keeps to the last limit until that expires. */
        const bool leased = step < member->limit_step + GP_LEASE_STEPS;
        const double held_kw = leased && !member->limit.curtails
                                   ? gp_min(member->limit.limit_kw, member->need.most_kw)
                                   : 0;
        const double reserve_kw = gp_max(member->fallback_kw, held_kw);
        site->demand.reserve_kw[member->cell] += reserve_kw;
        site->spare_kw[member->cell] -= reserve_kw;
    }
    list_due_energy(site);
}

static void limit_load(const gp_site *site, gp_site_socket *member, const gp_car_demand *car)
{
    const Gp__Need *need = &member->need;
    const double kw = car->share_kw + (asks_for_power(member) ? guaranteed_kw(site, need) : 0);
    const bool has_all = kw > 0 && kw >= need->most_kw;

    member->limit.state = car->state;
    /* A car that takes less than the minimum needs no more than that, but its charger offers it. */
    member->limit.limit_kw =
        has_all ? gp_max(kw, need->min_kw > 0 ? need->min_kw : site->min_kw) : kw;
}

/* The generators at one point each give the same share of what they could. */
static void limit_generator(const gp_site *site, gp_site_socket *member, const Gp__Grant *grant)
{
    const double available_kw = site->demand.generation_kw[member->cell];

    member->limit.fall_back = !grant;
    member->limit.curtails =
        grant && grant->n_generation_kw > 0 && grant->generation_kw[member->cell] < available_kw;
    if (grant && member->limit.curtails)
        member->limit.limit_kw =
            -member->need.fixed_kw * grant->generation_kw[member->cell] / available_kw;
}

void gp_site_share_out(gp_site *site, const Gp__Grant *grant)
{
    const double step_hours = site->hub->brief->clock->step_s / GP_SECONDS_PER_HOUR;
    gp_car_demand *cars = GP_NEW(gp_car_demand, site->socket_count);

    for (size_t first = 0, end = 0; first < site->socket_count; first = end) {
        const size_t cell = site->members[site->by_cell[first]].cell;
        const double budget_kw = gp_max((grant ? grant->granted_kw : site->spare_kw)[cell], 0);
        size_t count = 0;

        for (; end < site->socket_count && site->members[site->by_cell[end]].cell == cell; end++)
            if (asks_for_power(&site->members[site->by_cell[end]]))
                cars[count++] = demand_of(site, &site->members[site->by_cell[end]].need);
        if (site->is_paper)
            gp_share_out(cars, count, budget_kw);
        else
            gp_share_by_laxity(cars, count, budget_kw, step_hours);

        const gp_car_demand *car = cars, none = { 0 };
        for (size_t i = first; i < end; i++) {
            gp_site_socket *member = &site->members[site->by_cell[i]];
            if (!member->is_counted)
                continue;
            gp__limit__init(&member->limit);
            if (member->need.fixed_kw < 0 && !asks_for_power(member) && !site->is_paper)
                limit_generator(site, member, grant);
            else
                limit_load(site, member, asks_for_power(member) ? car++ : &none);
            member->limit_step = gp_post_step(site->hub->post);
        }
    }
    free(cars);
}
