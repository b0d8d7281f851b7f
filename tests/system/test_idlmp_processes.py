"""The day-ahead market between real processes."""


def test_processes_and_one_process_agree(run):
    apart, together = run("baranwu33-market", processes=True), run("baranwu33-market")
    prices = "SELECT * FROM prices ORDER BY round, time_s, bus"

    assert apart.summary["processes"] > 4
    assert apart.power() == together.power()
    assert apart.rows(prices) == together.rows(prices)
    assert apart.summary["messages"] == together.summary["messages"]
