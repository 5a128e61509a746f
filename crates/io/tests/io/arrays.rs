//! VTK and NumPy files as those programs write them: see `samples/make_samples.py`.

use std::fs;

use proptest::prelude::*;
use rungs_io::{Mesh, MissingPolicy, Query, VtkWriter};

use crate::{assert_refuses, bytes, gzip, read, read_with, sample, saved};

const CELLS: [usize; 3] = [2, 3, 4];

/// What every sample holds, times `factor`, at places that lie `shift` of a cell further along each axis.
fn expected([nx, ny, nz]: [usize; 3], factor: f64, shift: f64) -> Vec<f64> {
    let value = |at: usize| (1 + at % nx + 2 * (at / nx % ny) + 6 * (at / nx / ny)) as f64;
    (0..nx * ny * nz).map(|at| factor * (value(at) + 9.0 * shift)).collect()
}

fn encodings() -> Vec<String> {
    let mut names = vec!["ascii.vti".to_owned()];
    for place in ["inline", "appended", "raw"] {
        for packing in ["none", "zlib"] {
            names.extend(["32-little", "64-big"].map(|word| format!("{place}-{packing}-{word}.vti")));
        }
    }
    names
}

#[test]
fn every_encoding_of_vtk_gives_every_value() {
    for name in encodings() {
        for file in [gzip(&bytes(&name)), bytes(&name)] {
            for (array, factor) in [("K", 1.0), ("rock type", -1.0), ("v_z", 3.0)] {
                let data = read(&file, &[], array).unwrap_or_else(|error| panic!("{name}: {error}"));
                assert_eq!((data.values, data.warnings), (expected(CELLS, factor, 0.0), vec![]), "{name}");
                assert_eq!(data.cells, CELLS);
            }
        }
    }
    for (name, cells) in [("one-block.vti", [16, 16, 16]), ("three-blocks.vti", [16, 16, 48])] {
        assert_eq!(read(bytes(name), &cells, "").unwrap().values, expected(cells, 1.0, 0.0));
    }
}

#[test]
fn point_data_are_averaged_unless_each_point_is_to_be_a_cell() {
    let averaged = read(bytes("raw-zlib-64-big.vti"), &[], "head").unwrap();
    assert_eq!(averaged.values, expected(CELLS, 1.0, 0.5));
    assert!(averaged.warnings[0].contains("the mean value of its corners"));
    assert_eq!(read(bytes("ascii.vti"), &[3, 4, 5], "head").unwrap().values, expected([3, 4, 5], 1.0, 0.0));
}

#[test]
fn a_mesh_has_the_files_geometry() {
    let geometry = |mesh: &Mesh| -> Vec<_> {
        mesh.axes().iter().map(|axis| (axis.origin, axis.size, axis.cells, axis.widths.clone())).collect()
    };
    let image = Mesh::read(&sample("ascii.vti")).unwrap();
    assert_eq!(geometry(&image), [(4_512_350.6, 1.0, 2, None), (-6.0, 6.0, 3, None), (0.0, 1.0, 4, None)]);
    assert_eq!(image.names(), ["head", "k", "rock type", "v_x", "v_y", "v_z"]);
    assert_eq!(image.visible_cells().unwrap(), None);

    let layers = Mesh::read(&sample("layers.vtr")).unwrap();
    let (x, z) = (Some(vec![1.0, 3.0]), Some(vec![8.0, 4.0, 2.0, 1.0]));
    assert_eq!(geometry(&layers), [(4_512_345.6, 4.0, 2, x), (0.0, 1.0, 3, None), (-15.0, 15.0, 4, z)]);
    let mut upright: Vec<f64> = expected(CELLS, 1.0, 0.0).rchunks(6).flatten().copied().collect();
    assert_eq!(read(bytes("layers.vtr"), &[], "k").unwrap().values, upright);
    assert_eq!(layers.visible_cells().unwrap().unwrap().iter().position(|visible| !visible), Some(19));
    upright[19] = upright[18];
    assert_eq!(layers.array(3, MissingPolicy::Refused).unwrap().values, upright);
    assert_refuses(bytes("layers.vtr"), &[], "v_x", "in `v_x`: at index [1, 0, 3]: `NaN` is not a finite");
}

#[test]
fn what_rungs_writes_it_reads() {
    let (file, name) = (saved(""), r#"<b>&"=x"#);
    let image = VtkWriter::rectilinear(&[vec![0.0, 1.0, 4.0], vec![2.0, 3.0]]).cell_scalars(name, &[0.1, 7.0]);
    image.active_cells([true, false].into_iter()).write(file.path()).unwrap();
    let mesh = Mesh::read(file.path()).unwrap();
    assert_eq!((mesh.names(), mesh.axes().len()), (vec![name.to_owned()], 2));
    assert_eq!(mesh.visible_cells().unwrap(), Some(vec![true, false]));
    assert_eq!(read(fs::read(file.path()).unwrap(), &[], name).unwrap().values, [0.1, 7.0]);
}

#[test]
fn what_is_not_read_is_named() {
    let text = String::from_utf8(bytes("ascii.vti")).unwrap();
    let direction = r#"Direction="1 0 0 0 1 0 0 0 1""#;
    for (file, message) in [
        (bytes("lz4.vti"), "LZ4"),
        (text.replace(direction, r#"Direction="0 1 0 -1 0 0 0 0 1""#).into(), "axes are turned"),
        (text.replace(r#"type="ImageData""#, r#"type="UnstructuredGrid""#).into(), ".vtu"),
        (text.replace("</Piece>", r#"</Piece><Piece Extent="0 1 0 1 0 1"/>"#).into(), "several pieces"),
        (text.replace("10 12", "10 13").into(), "does not fit the extent"),
        (text.replace("10 12", "10 2000000000").into(), "must have from 1 to"),
        (text.replace("0.5 2", "0 2").into(), "do not rise or fall"),
        (text.replace(" 23 24", " 23 -9999").into(), "index [1, 2, 3]: -9999.0 looks like a mark"),
    ] {
        assert_refuses(file, &[], "k", message);
    }
    assert_refuses(&text, &[], "", "several arrays: head, k");
    assert_refuses(&text, &[4, 3, 2], "k", "states a grid of 2×3×4");
    assert_refuses(bytes("complex.npy"), &[], "", "a type other than");
    assert_refuses(bytes("records.npy"), &[], "", "records");
    assert_refuses(bytes("c-f8.npy"), &[4, 3, 2], "", "states a grid of 2×3×4");
    assert!(Mesh::read(saved("1 2 3").path()).unwrap_err().to_string().contains("no .vti or .vtr file"));
}

#[test]
fn a_numpy_array_is_indexed_x_y_z_in_either_order() {
    for (name, cells) in [("c-f8", &[][..]), ("fortran-f4", &[]), ("big-i2", &CELLS), ("flat-u1", &CELLS)] {
        let data = read(gzip(&bytes(&format!("{name}.npy"))), cells, "").unwrap();
        assert_eq!((data.values, data.cells), (expected(CELLS, 1.0, 0.0), CELLS.to_vec()), "{name}");
    }
}

#[test]
fn axes_give_the_order_of_a_numpy_array() {
    let read = |name, axes, cells| read_with(bytes(name), Query { axes: Some(axes), cells, ..Query::default() });
    for (name, axes) in [("zyx.npy", &[2, 1, 0]), ("c-f8.npy", &[0, 1, 2]), ("fortran-f4.npy", &[0, 1, 2])] {
        for cells in [None, Some(&CELLS[..])] {
            let data = read(name, axes, cells).unwrap();
            assert_eq!((data.values, data.cells), (expected(CELLS, 1.0, 0.0), CELLS.to_vec()), "{name}");
        }
    }
    let turned = read("fortran-f4.npy", &[1, 2, 0], None).unwrap();
    assert_eq!((&turned.values[..6], turned.cells), (&[1.0, 7.0, 13.0, 19.0, 2.0, 8.0][..], vec![4, 2, 3]));
    assert!(
        read("zyx.npy", &[1, 0], None)
            .unwrap_err()
            .to_string()
            .contains("2 letters, but the array's shape is [4, 3, 2]")
    );
    assert!(read("ascii.vti", &[1, 0], None).unwrap_err().to_string().contains("`axes` is for a NumPy array"));
}

#[test]
fn a_numpy_shape_that_suits_the_domain_backwards_draws_a_warning() {
    let warns = |shape: &[usize], size: &[f64]| {
        let header = format!("{{'descr': '|u1', 'fortran_order': False, 'shape': {shape:?}, }}\n")
            .replace('[', "(")
            .replace(']', ")");
        let file =
            [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes(), &vec![1; shape.iter().product()]]
                .concat();
        let domain: Vec<_> = size.iter().map(|&size| (0.0, size)).collect();
        !read_with(file, Query { domain: &domain, ..Query::default() }).unwrap().warnings.is_empty()
    };
    for (cells, size) in [
        (&[20, 40][..], &[5000.0, 10_000.0][..]),
        (&[20, 40, 3], &[5000.0, 10_000.0, 30.0]),
        (&[60, 220, 85], &[1200.0, 2200.0, 170.0]),
        (&[24, 25, 15], &[7200.0, 7500.0, 359.0]),
        (&[4, 3, 2], &[4.0, 3.0, 2.0]),
        (&[30, 30, 1], &[1.0, 1.0]),
    ] {
        let reversed: Vec<_> = cells.iter().rev().copied().collect();
        assert_eq!((warns(cells, size), warns(&reversed, size)), (false, true), "{cells:?}");
    }
}

#[test]
fn a_hidden_point_hides_its_cells() {
    let mesh = Mesh::read(&sample("hidden-point.vti")).unwrap();
    assert_eq!(mesh.visible_cells().unwrap(), Some(vec![false, false, true, true, true, true]));
    assert_eq!(mesh.array(0, MissingPolicy::Refused).unwrap().values, [2.0; 6]);
    let filled = String::from_utf8(bytes("hidden-point.vti")).unwrap().replace("nan", "0");
    assert_refuses(&filled, &[4, 3], "k", "the point at index [1, 0] is hidden");
    let query = Query { cells: Some(&[4, 3]), gaps: MissingPolicy::Listed, ..Query::default() };
    assert_eq!(read_with(&filled, query).unwrap().missing, [1]);
}

proptest! {
    #![proptest_config(crate::properties::config())]

    #[test]
    fn a_damaged_file_gives_whole_data_or_an_error(which in 0..15_usize, at: prop::sample::Index, byte: u8) {
        let name = &[encodings(), vec!["layers.vtr".to_owned(), "c-f8.npy".to_owned()]].concat()[which];
        let (mut file, array) = (bytes(name), if name.ends_with("npy") { "" } else { "k" });
        let (whole, at) = (read(&file, &[], array).unwrap().values, at.index(file.len()));
        if let Ok(data) = read(&file[..at], &[], array) {
            prop_assert_eq!(data.values, whole);
        }
        file[at] = byte;
        if let Ok(data) = read(&file, &[], array) {
            prop_assert_eq!(data.values.len(), data.cells.iter().product::<usize>());
        }
    }
}
