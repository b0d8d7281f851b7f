#include "common/base/decimal.h"
#include "common/base/random.h"
#include "common/base/table.h"
#include "common/base/words.h"
#include "tests/support/check.h"

static const char *const expected[] = { "id", "energy_kwh" };

static gp_table parsed(const char *bytes, size_t length)
{
    gp_table table = { 0 };
    gp_error error;
    GP_CHECK_THAT(gp_table_parse(&table, "t.csv", bytes, length, expected, 2, &error), "%s",
                  error.message);
    return table;
}

static void check_one_row(const char *bytes, size_t length, int line)
{
    gp_table table = parsed(bytes, length);
    const int id = gp_table_find_column(&table, "id");
    const int energy = gp_table_find_column(&table, "energy_kwh");

    GP_CHECK_THAT(table.row_count == 1 && id >= 0 && energy >= 0, "%s is misread", bytes);
    assert_string_equal(gp_table_cell(&table, 0, (size_t)id), "Zo\u00eb");
    assert_string_equal(gp_table_cell(&table, 0, (size_t)energy), "7");
    assert_int_equal(table.rows[0].line, line);
    gp_table_free(&table);
}

GP_TEST(files_as_people_save_them_give_the_same_cells)
{
    static const struct {
        const char *text;
        int line;
    } files[] = {
        { "id,energy_kwh\nZo\u00eb,7", 2 },
        { "\ufeffid;energy_kwh\r\nZo\u00eb;7\r\n;\r\n", 2 },
        { "id\tenergy_kwh\rZo\xeb\t7\r", 2 },
        { "sep=|\n\"Energy (kWh)\"| ID \n\n \"7\" |Zo\u00eb\u00a0\n", 4 },
        { "Sessions, by id, May\n\nnote;id;energy_kwh\n\"a;\"\"b\"\"\nc\";Zo\u00eb;7\n", 4 },
        { "id,energy_kwh\n# checked\nid,energy_kwh\nZo\u00eb,7\n", 4 },
    };
    static const char utf16[] =
        "\xff\xfei\0d\0,\0e\0n\0e\0r\0g\0y\0k\0w\0h\0\n\0Z\0o\0\xeb\0,\0007";

    for (size_t i = 0; i < GP_COUNT(files); i++)
        check_one_row(files[i].text, strlen(files[i].text), files[i].line);
    check_one_row(utf16, sizeof utf16, 2);
}

GP_TEST(any_quoted_text_comes_back_unchanged)
{
    static const char letters[] = "ab,;\t|\"\n '1";
    gp_random random = gp_random_new(1, "cells");

    for (int trial = 0; trial < 500; trial++) {
        const char delimiter = ",;\t|"[trial % 4];
        char cell[12] = "<";
        gp_buffer file = { 0 };
        gp_buffer_printf(&file, "id%cenergy_kwh\n\"<", delimiter);
        for (size_t i = 1; i < 10; i++) {
            cell[i] = letters[gp_random_index(&random, sizeof letters - 1)];
            gp_buffer_printf(&file, "%s%c", cell[i] == '"' ? "\"" : "", cell[i]);
        }
        cell[10] = '>';
        gp_buffer_printf(&file, ">\"%c7\n", delimiter);

        gp_table table = parsed(file.data, file.length);
        assert_int_equal(table.row_count, 1);
        assert_string_equal(gp_table_cell(&table, 0, 0), cell);
        assert_string_equal(gp_table_cell(&table, 0, 1), "7");
        gp_table_free(&table);
        gp_buffer_free(&file);
    }
}

GP_TEST(an_open_quote_is_reported_where_it_opens)
{
    static const char text[] = "id,energy_kwh\na,1\n\"b,2\nc,3\n";
    gp_table table = { 0 };
    gp_error error;
    GP_CHECK(!gp_table_parse(&table, "t.csv", text, strlen(text), expected, 2, &error));
    GP_CHECK_CONTAINS(error.message, "t.csv:3: a quote opens");
    gp_table_free(&table);
}

GP_TEST(thousands_come_only_in_threes)
{
    double number = 0;
    GP_CHECK(gp_parse_decimal("1.234.567,5", ',', &number) && number == 1234567.5);
    GP_CHECK(gp_parse_decimal("\u22121\u00a0234,5", ',', &number) && number == -1234.5);
    GP_CHECK(gp_parse_decimal("1,234.5", '.', &number) && number == 1234.5);
    GP_CHECK(!gp_parse_decimal("7,4", '.', &number));
    GP_CHECK(!gp_parse_decimal("0,123", '.', &number));
    GP_CHECK(!gp_parse_decimal("nan", '.', &number));
    GP_CHECK(!gp_parse_decimal("1e999", '.', &number));
    GP_CHECK(gp_decimal_evidence("7,4") == GP_DECIMAL_COMMA);
    GP_CHECK(gp_decimal_evidence("1,234") == 0);
}

GP_TEST(headings_match_loosely_but_numbers_in_them_exactly)
{
    GP_CHECK(gp_same_words("House 12", "house_12"));
    GP_CHECK(!gp_same_words("house_1_2", "house_12"));
}

GP_TEST(users_text_cannot_drive_a_terminal)
{
    assert_string_equal(GP_SHOW("a\x1b[2J\xc2\x9b"), "a\\x1b[2J\\x9b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(files_as_people_save_them_give_the_same_cells),
        cmocka_unit_test(any_quoted_text_comes_back_unchanged),
        cmocka_unit_test(an_open_quote_is_reported_where_it_opens),
        cmocka_unit_test(thousands_come_only_in_threes),
        cmocka_unit_test(headings_match_loosely_but_numbers_in_them_exactly),
        cmocka_unit_test(users_text_cannot_drive_a_terminal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
