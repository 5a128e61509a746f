//! The VTK files that Rungs writes. `tests/vtk_reader.py` opens them with VTK itself.

use std::fs;

use rungs_io::{Mesh, VtkWriter, WriteError};

use crate::{read, saved};

fn written(image: VtkWriter) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("fields.vti");
    image.write(&path).unwrap();
    fs::read_to_string(path).unwrap()
}

#[test]
fn the_geometry_keeps_every_digit() {
    let xml = written(VtkWriter::new(&[4_512_345.6, -1e-9], &[1.0 / 24.0, 0.1], &[2, 3]));
    let geometry = r#"WholeExtent="0 2 0 3 0 0" Origin="4512345.6 -1e-9 0.0" Spacing="0.041666666666666664 0.1 1.0""#;
    assert!(xml.contains(geometry), "{xml}");
}

#[test]
fn names_and_values_come_back_unchanged() {
    let name = r#"<b>&"=x' Origin="κ"#;
    let scalars: Vec<f64> = (0..8).map(|point| 1e-300 / f64::from(point + 3)).collect();
    let image = VtkWriter::new(&[0.0; 3], &[0.5; 3], &[1; 3])
        .point_scalars(name, &scalars)
        .cell_scalars("k", &[1.0 / 3.0])
        .cell_vectors("v", [[7.0, 8.0, 9.0]].into_iter());
    let xml = written(image);
    assert_eq!(read(&xml, &[2; 3], name).unwrap().values, scalars);
    assert_eq!(["k", "v_x", "v_z"].map(|name| read(&xml, &[], name).unwrap().values[0]), [1.0 / 3.0, 7.0, 9.0]);
    assert!(xml.contains(r#"<CellData Scalars="k" Vectors="v">"#), "{xml}");
}

#[test]
fn long_arrays_come_back_whole_from_less_room() {
    // Around the ends of the blocks in which they are compressed.
    for cells in [16_383, 16_384, 16_385, 32_768, 40_000] {
        let values: Vec<f64> = (0..cells).map(|cell| f64::from(cell as u32 / 50).sqrt()).collect();
        let xml = written(VtkWriter::new(&[0.0; 3], &[1.0; 3], &[cells, 1, 1]).cell_scalars("k", &values));
        assert_eq!(read(&xml, &[], "").unwrap().values, values);
        assert!(xml.len() < cells, "{}", xml.len());
    }
}

#[test]
fn ranges_are_those_of_the_values_and_of_the_vectors_lengths() {
    let longest = -1.234_567_890_123_456_7e-300;
    let scalars = [longest, f64::NAN, 2.0 * longest];
    let image = VtkWriter::new(&[0.0], &[1.0], &[3]).cell_scalars("k", &scalars).cell_scalars("none", &[f64::NAN; 3]);
    let xml = written(image.cell_vectors("v", [[3.0, -4.0, 0.0], [0.0, 0.0, -2.0], [1.0, 2.0, 2.0]].into_iter()));
    assert!(xml.contains(&format!(r#"RangeMin="{:?}" RangeMax="{longest:?}""#, 2.0 * longest)), "{xml}");
    assert!(xml.contains(r#"RangeMin="2.0" RangeMax="5.0""#) && xml.matches("RangeMin").count() == 2, "{xml}");
    assert_eq!(read(&xml, &[], "v_y").unwrap().values, [-4.0, 0.0, 2.0]);
}

#[test]
fn a_failed_write_leaves_the_folder_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let (old, taken) = (folder.path().join("old.vti"), folder.path().join("taken"));
    fs::write(&old, "old").unwrap();
    fs::create_dir(&taken).unwrap();
    let image = || VtkWriter::new(&[0.0], &[1.0], &[1]).cell_scalars("k", &[1.0]);
    for name in ["", "a\nb", "k"] {
        assert!(matches!(image().cell_scalars(name, &[1.0]).write(&old), Err(WriteError::Name(_))));
    }
    assert!(matches!(image().write(&taken), Err(WriteError::Io { .. })));
    assert_eq!(fs::read_to_string(old).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn unequal_cells_keep_their_coordinates_and_inactive_ones_are_hidden() {
    let nodes = [vec![4_512_345.6, 4_512_345.7, 4_512_350.0], vec![-1.0, 0.25], vec![3.0, 7.0]];
    let image = VtkWriter::rectilinear(&nodes).cell_scalars("k", &[1.0, 2.0]).active_cells([false, true].into_iter());
    assert_eq!(image.extension(), "vtr");
    let xml = written(image);
    let mesh = Mesh::read(saved(&xml).path()).unwrap();
    assert_eq!(mesh.axes().iter().map(|axis| axis.origin).collect::<Vec<_>>(), [4_512_345.6, -1.0, 3.0]);
    assert_eq!(mesh.axes()[0].widths, Some(vec![nodes[0][1] - nodes[0][0], nodes[0][2] - nodes[0][1]]));
    assert_eq!(
        (read(&xml, &[], "k").unwrap().values, mesh.visible_cells().unwrap()),
        (vec![1.0, 2.0], Some(vec![false, true]))
    );
}
