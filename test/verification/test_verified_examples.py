from examples import own_system, pendulum_study


def test_the_pendulum_study(tmp_path):
    lowest = pendulum_study.main(tmp_path / "study.png")
    assert lowest[pendulum_study.OURS].min() >= 0.22
    assert (lowest["adaptive, slope 20, weight 0.01"] < 0).sum() > 20
    assert 0 <= lowest["adaptive, slope 20, weight 10"].min() < 0.22
    assert (tmp_path / "study.png").stat().st_size > 10_000


def test_the_own_system_example_is_its_problem_file_and_needs_its_filter(case):
    assert own_system.BOAT.to_dict() == case("own_system").to_dict()
    lowest = own_system.main()
    assert lowest["unfiltered"] < -1
    assert 0 <= lowest["filtered"] < 0.2
