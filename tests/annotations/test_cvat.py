"""CVAT's exports of jobs, tasks and projects, all of which are called annotations.xml."""

import pytest

from annotations.samples import Box, cvat_box, put

SIZE = "<original_size><width>800</width><height>600</height></original_size>"
PARKED = [Box(20 * k, 500, 15, 15) for k in range(30)]


def unit(tag, key, size, start=0, more=""):
    return f"<{tag}><id>{key}</id><size>{size}</size><start_frame>{start}</start_frame>{more}{SIZE}</{tag}>"


def track(frames, box, task="", label="kite"):
    boxes = "".join(cvat_box(box, f'frame="{n}" outside="0"') for n in frames)
    return f'<track label="{label}" task_id="{task}">{boxes}</track>\n'


def export(folder, meta, *body):
    put(folder / "annotations.xml", f"<annotations><meta>{meta}</meta>\n{''.join(body)}</annotations>")
    return folder


def counts(found):
    return found["records"], found["images"]


@pytest.mark.parametrize("parked", [1, 30])
@pytest.mark.parametrize(("tag", "keys"), [("job", (1, 2)), ("job", ("", "")), ("task", (1, 2))])
def test_two_clips_of_one_camera_are_both_read(tmp_path, report, tag, keys, parked):
    name = "<name>video.mp4</name>" * (tag == "task")
    for day, key in enumerate(keys):
        tracks = [track(range(4), box) for box in (*PARKED[:parked], Box(700, 100 + 90 * day, 40, 30))]
        export(tmp_path / f"days/{day}", unit(tag, key, 10, more=name), *tracks)
    assert counts(report(tmp_path / "days")) == (8 * (parked + 1), 20)


@pytest.mark.parametrize(("key", "shift"), [(1, 0), (2, 0), (1, 3)])
def test_a_copy_of_a_job_is_read_once_and_a_redrawing_warned_of(tmp_path, report, key, shift):
    first = export(tmp_path / "a", unit("job", 1, 10), track(range(4), Box(50, 50, 40, 40)))
    again = export(tmp_path / "b", unit("job", key, 10), track(range(4), Box(50 + shift, 50, 40, 40)))
    found = report(first, again)
    assert (*counts(found), "read twice" in found["doubts"]) == ((8, 20, True) if shift else (4, 10, False))


@pytest.mark.parametrize(
    ("start", "more", "frames"),
    [(100, "", [100, 109]), (5, "<frame_filter>step=3</frame_filter>", [5, 32]), (0, "", [3, 500])],
)
def test_empty_frames_count_wherever_a_job_starts(tmp_path, report, start, more, frames):
    job = export(tmp_path / "a", unit("job", 1, 10, start, more), track(frames, PARKED[1]))
    assert counts(report(job)) == (2, 10)


@pytest.mark.parametrize("first_frame", [20, 0])
def test_a_project_counts_as_its_tasks_do(tmp_path, report, first_frame):
    tasks = [unit("task", key, size, more="<name>same</name>") for key, size in ((5, 20), (6, 7), (7, 3))]
    tracks = track([0, 1], PARKED[1], 5), track([first_frame + 2], PARKED[9], 6)
    project = export(tmp_path / "a", f"<project><tasks>{''.join(tasks)}</tasks></project>", *tracks)
    assert counts(report(project)) == (3, 30)
    assert counts(report(project, export(tmp_path / "b", tasks[1], track([2], PARKED[9])))) == (3, 30)


def test_videos_exported_as_images_keep_their_frames(tmp_path, report):
    def frames(key):
        box = cvat_box(PARKED[key], 'label="kite"')
        return (
            f'<image name="frame_00000{n}" width="800" height="600">{box * (n < 1)}</image>' for n in range(3)
        )

    jobs = [export(tmp_path / f"j{n}", unit("job", key, 3), *frames(key)) for n, key in enumerate((1, 2, 2))]
    assert counts(report(*jobs)) == (2, 6)


@pytest.mark.parametrize("label", ["", " "])
def test_an_empty_label_is_a_class(tmp_path, report, label):
    job = export(tmp_path / "a", unit("job", 1, 2), track([0], PARKED[1], label=label), track([1], PARKED[2]))
    assert report(job)["classes"] == {"unlabelled": 1, "kite": 1}
