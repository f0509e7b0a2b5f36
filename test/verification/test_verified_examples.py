from examples import cruise_control, own_system, pendulum_study, unicycle


def test_the_pendulum_study(tmp_path):
    lowest = pendulum_study.main(tmp_path / "study.png")
    assert lowest[pendulum_study.OURS].min() >= 0.22
    assert (lowest["adaptive, slope 20, weight 0.01"] < 0).sum() > 20
    assert 0 <= lowest["adaptive, slope 20, weight 10"].min() < 0.22
    assert (tmp_path / "study.png").stat().st_size > 10_000


def test_cruise_control_keeps_the_headway_and_crashes_without_its_filter(tmp_path):
    closest = cruise_control.main(tmp_path / "cruise.png")
    assert closest["unfiltered"] <= 0 and 1.5 * 16 <= closest["filtered"] < 30
    assert (tmp_path / "cruise.png").stat().st_size > 10_000


def test_the_unicycle_reaches_its_goal_around_the_obstacles(tmp_path):
    paths = unicycle.main(tmp_path / "unicycle.png")
    clearance = {
        name: min(
            abs(path - centre).min() - radius for centre, radius in unicycle.OBSTACLES.items()
        )
        for name, path in paths.items()
    }
    assert clearance["unfiltered"] < 0 < clearance["filtered"]
    assert abs(paths["filtered"][-1] - unicycle.GOAL) < 0.1


def test_the_own_system_example_is_its_problem_file_and_needs_its_filter(case):
    assert own_system.BOAT.to_dict() == case("own_system").to_dict()
    lowest = own_system.main()
    assert lowest["unfiltered"] < -1
    assert 0 <= lowest["filtered"] < 0.2
