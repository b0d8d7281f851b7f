#include "agents/roles.h"

const gp_role *gp_role_of(Gp__Role role)
{
    switch (role) {
    case GP__ROLE__ROLE_PLANT:
        return &gp_plant_role;
    case GP__ROLE__ROLE_SOCKET:
        return &gp_socket_role;
    case GP__ROLE__ROLE_RECORDER:
        return &gp_recorder_role;
    case GP__ROLE__ROLE_OPERATOR:
        return &gp_launcher_role;
    case GP__ROLE__ROLE_GATEWAY:
        return &gp_gateway_role;
    default:
        return &gp_hub_role;
    }
}
