//! The pixels of the maps, against the fields that they show.

use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::read::ZlibDecoder;
use rungs_report::{Command, FieldGrid, Pictures, Quantity};

use crate::{Folder, between, document};

/// The colour bands of a map, by rows from the top. The last colour of its palette is for inactive cells.
struct Image {
    rows: Vec<Vec<u8>>,
    inactive: u8,
}

impl Image {
    fn decode(base64: &str) -> Self {
        let file = BASE64_STANDARD.decode(base64).unwrap();
        let number = |at: usize| u32::from_be_bytes(file[at..at + 4].try_into().unwrap()) as usize;
        let (width, palette) = (number(16), number(33));
        let data = 33 + 12 + palette;
        let mut bytes = Vec::new();
        ZlibDecoder::new(&file[data + 8..][..number(data)]).read_to_end(&mut bytes).unwrap();
        Self { rows: bytes.chunks(width + 1).map(|row| row[1..].to_vec()).collect(), inactive: (palette / 3 - 1) as u8 }
    }

    /// The band at shares of the width and the height, from the lower left, as a share of all bands.
    fn at(&self, across: f64, up: f64) -> Option<f64> {
        let row = &self.rows[((1.0 - up) * self.rows.len() as f64) as usize];
        let band = row[(across * row.len() as f64) as usize];
        (band != self.inactive).then(|| (f64::from(band) + 0.5) / f64::from(self.inactive))
    }

    #[track_caller]
    fn shows(&self, across: f64, up: f64, share: f64) {
        let shown = self.at(across, up).unwrap();
        assert!((shown - share).abs() <= 1.0 / f64::from(self.inactive), "{shown} is not {share}");
    }
}

fn draw(quantity: Quantity, lattice: &FieldGrid<'_>, values: &[f64]) -> (Vec<Image>, String, String) {
    let (folder, mut pictures) = (Folder::new(), Pictures::default());
    pictures.add_field(quantity, lattice, values);
    let page_data = folder.store(Command::Run, &document(), pictures);
    let page = folder.page().unwrap();
    (between(&page, "data:image/png;base64,", "\"").into_iter().map(Image::decode).collect(), page, page_data)
}

fn even(cells: usize) -> Vec<f64> {
    (0..=cells).map(|node| node as f64 / cells as f64).collect()
}

#[test]
fn three_planes_through_unequal_layers_show_a_linear_field() {
    let nodes = vec![even(3), even(301), vec![0.0, 0.05, 0.1, 0.8, 1.0]];
    let field = |x: f64, y: f64, z: f64| 0.1 * x + 0.3 * y + 0.6 * z;
    let mut values = Vec::new();
    for &z in &nodes[2] {
        for &y in &nodes[1] {
            values.extend(nodes[0].iter().map(|&x| field(x, y, z)));
        }
    }
    let (images, page, _) = draw(Quantity::Mean, &FieldGrid::new(nodes), &values);
    assert_eq!(between(&page, "<p class=\"under\">", "<"), ["At z = 0.5", "At y = 0.5", "At x = 0.5"]);
    // The planes' values run from 0.05 to 0.95.
    let share = |value: f64| (value - 0.05) / 0.9;
    for (across, up) in [(0.1, 0.1), (0.9, 0.2), (0.3, 0.6), (0.8, 0.95)] {
        images[0].shows(across, up, share(field(across, up, 0.5)));
        images[1].shows(across, up, share(field(across, 0.5, up)));
        images[2].shows(across, up, share(field(0.5, across, up)));
    }
}

#[test]
fn layers_keep_their_thickness_and_inactive_cells_set_no_colour() {
    let active = [true, true, true, false];
    let lattice = FieldGrid::new(vec![even(2), vec![0.0, 0.1, 1.0]]).active(&active);
    let (images, page, _) = draw(Quantity::Coefficient, &lattice, &[1e-15, 1e-13, 1e-11, 1e30]);
    images[0].shows(0.25, 0.09, 0.0);
    images[0].shows(0.75, 0.09, 0.5);
    images[0].shows(0.25, 0.11, 1.0);
    assert_eq!(images[0].at(0.51, 0.11), None);
    assert!(page.contains("10⁻¹³") && page.contains("Grey cells"));

    let (images, ..) = draw(Quantity::Mean, &lattice, &[0.0, 0.5, 1.0, 0.0, 0.5, 1.0, 0.0, 0.5, -999.0]);
    images[0].shows(0.49, 0.9, 0.49);
    images[0].shows(0.9, 0.05, 0.9);
    assert_eq!(images[0].at(0.51, 0.11), None);
}

#[test]
fn a_plane_moves_to_where_the_domain_is() {
    let lattice = FieldGrid::new(vec![even(1), even(1), even(4)]).active(&[true, false, false, false]);
    let (images, page, _) = draw(Quantity::Sample, &lattice, &even(19));
    assert!(page.contains("At z = 0.125") && images[0].at(0.5, 0.5).is_some());
}

#[test]
fn two_million_cells_of_noise_stay_small() {
    let noise =
        std::iter::successors(Some(1_u32), |state| Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223)));
    let values: Vec<_> = noise.take(2000 * 1000).map(f64::from).collect();
    let (images, page, page_data) = draw(Quantity::Coefficient, &FieldGrid::new(vec![even(2000), even(1000)]), &values);
    assert_eq!((images[0].rows.len(), images[0].rows[0].len()), (250, 250));
    assert!(page.len() < 150_000 && page_data.len() < 200_000, "{} and {} bytes", page.len(), page_data.len());
}

#[test]
fn a_spike_does_not_take_the_colours() {
    let mut values: Vec<_> = (0..41 * 41).map(|node| f64::from(node % 41) / 40.0).collect();
    values[20 * 41 + 20] = -50.0;
    let (images, page, _) = draw(Quantity::Mean, &FieldGrid::new(vec![even(40); 2]), &values);
    images[0].shows(0.3, 0.9, 0.3);
    assert!(page.contains("all are from -50 to 1."));
}

/// The left, top, width and height of a page's first map.
fn frame(page: &str) -> [f64; 4] {
    let image = between(page, "<image", ">")[0];
    [" x=\"", " y=\"", " width=\"", " height=\""].map(|key| between(image, key, "\"")[0].parse().unwrap())
}

/// The points of the paths of a class on a page's first map, as shares of it from the lower left.
fn drawn(page: &str, class: &str) -> Vec<[f64; 2]> {
    let ([left, top, width, height], start) = (frame(page), format!("class=\"{class}\" d=\""));
    let paths = between(between(page, "<g class=\"site\">", "</g>")[0], &start, "\"").concat();
    let moves = paths.split('M').flat_map(|line| line.split('m').next().unwrap().split_whitespace());
    let numbers: Vec<f64> = moves.map(|number| number.parse().unwrap()).collect();
    numbers.chunks(2).map(|at| [(at[0] - left) / width, 1.0 - (at[1] - top) / height]).collect()
}

#[test]
fn a_map_has_its_true_shape_or_says_by_how_much_it_has_not() {
    for (height, shown, caption) in [
        (0.25, 0.25, None),
        (4.0, 4.0, None),
        (0.03, 0.3, Some("y is exaggerated 10 times")),
        (8.0, 4.0, Some("x is exaggerated 2 times")),
    ] {
        let grid = FieldGrid::new(vec![even(1), vec![0.0, height]]);
        let (_, page, _) = draw(Quantity::Mean, &grid, &[0.0, 1.0, 2.0, 3.0]);
        let [.., across, up] = frame(&page);
        assert!((up / across / shown - 1.0).abs() < 0.005, "{across} by {up}");
        assert_eq!(between(&page, "<p class=\"under\">", "<").first().copied(), caption);
    }
}

#[test]
fn the_site_is_drawn_where_it_lies() {
    let (folder, mut pictures, grid) = (Folder::new(), Pictures::default(), FieldGrid::new(vec![even(1); 2]));
    pictures.add_field(Quantity::Mean, &grid, &[0.0, 1.0, 0.0, 1.0]);
    pictures.add_flow(&grid, &[[0.0, 2.0, 0.0]]);
    pictures.add_boreholes(&[vec![0.1, 0.9], vec![7.0, 0.5]]);
    pictures.add_region("ditch", [0, 1], &[vec![0.7; 2], even(100)], &[[1.0; 50], [0.0; 50]].concat(), false);
    folder.store(Command::Run, &document(), pictures);
    let page = folder.page().unwrap();
    let is_near = |a: f64, b: f64| (a - b).abs() < 0.005;
    for (class, [x, y]) in [("borehole", [0.1, 0.9]), ("point", [0.5, 0.5])] {
        assert!(matches!(drawn(&page, class)[..], [at] if is_near(at[0], x) && is_near(at[1], y)), "{class}");
    }
    let ditch = drawn(&page, "region line");
    assert!(
        ditch.iter().all(|at| is_near(at[0], 0.7)) && is_near(ditch.iter().fold(0.0, |top, at| at[1].max(top)), 0.5)
    );
    let contours = drawn(&page, "contour");
    assert!(contours.len() >= 4 && contours.iter().all(|at| is_near(at[0], (10.0 * at[0]).round() / 10.0)));
    let arrows = drawn(&page, "arrows");
    assert!(arrows.len() > 100 && arrows.chunks(5).all(|ends| ends[0][0] == ends[1][0] && ends[1][1] > ends[0][1]));
}
