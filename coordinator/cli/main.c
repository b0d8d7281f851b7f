#include <stdio.h>

int main(void)
{
    puts("gridparley " GP_VERSION);
    return 0;
}
