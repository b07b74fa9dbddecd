"""Reading both sides of flow data in one call, as history matching does."""

from lithogen.formats.points.flow import read_observations, read_predictions


def read_flow_data(predicted, observed, error, members, note, bad_rows="refuse"):
    data = read_observations(observed, error, note, bad_rows)
    return read_predictions(predicted, data, members, note, bad_rows), data.values, data.errors
