//! NumPy's `.npy` files, whose arrays are indexed `[x, y, z]` unless the caller says otherwise.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::binary::{self, NumberFormat, NumberKind};
use super::error::Cause;
use super::{CellData, Query, agreed_cells, cell_count, choose_only};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

const RECORDS: Cause = Cause::Unsupported("a NumPy array of records");

const NAME_THE_AXES: &str = "`axes` names each index of the array in turn: \"zyx\" for FloPy's [layer, row, column]";

pub(super) fn read(mut bytes: &[u8], query: Query) -> Result<CellData, Cause> {
    choose_only(query.array)?;
    refuse_large_header(bytes)?;
    let header = NpyHeader::from_reader(&mut bytes).map_err(|_| Cause::Malformed("its header is no NumPy header"))?;
    let scalar = scalar(&header.dtype())?;
    let shape: Vec<usize> = header.shape().iter().map(|&count| count as usize).collect();
    let count = cell_count(&shape)?;
    if bytes.len() != count * scalar.size {
        return Err(Cause::WrongLength { found: bytes.len() / scalar.size, cells: shape });
    }
    let mut strides = vec![1; shape.len()];
    match header.order() {
        Order::Fortran => (1..shape.len()).for_each(|index| strides[index] = strides[index - 1] * shape[index - 1]),
        Order::C => (1..shape.len()).rev().for_each(|index| strides[index - 1] = strides[index] * shape[index]),
    }
    let (stated, strides) = match query.axes {
        None => (shape.clone(), strides),
        Some(axes) if axes.len() == shape.len() => {
            let along = |of: &[usize]| {
                (0..3).map(|axis| axes.iter().position(|&it| it == axis).map_or(1, |index| of[index])).collect()
            };
            (along(&shape), along(&strides))
        }
        Some(axes) => {
            let message = format!("`axes` has {} letters, but the array's shape is {shape:?}", axes.len());
            return Err(Cause::Other(message, Some(NAME_THE_AXES)));
        }
    };
    let cells = match query.cells {
        // A flat array is a list like any other.
        Some(cells) if shape.len() == 1 && cell_count(cells)? == count => cells.to_vec(),
        asked => {
            agreed_cells(stated.clone(), asked).map_err(|cause| Cause::Other(cause.to_string(), Some(NAME_THE_AXES)))?
        }
    };
    let stored_at =
        |position| binary::index_of(position, &stated).zip(&strides).map(|(index, stride)| index * stride).sum();
    let values = (0..count).map(|position| scalar.get(bytes, stored_at(position))).collect();
    let mut data = binary::checked(values, cells, query.gaps)?;
    if query.axes.is_none() && query.cells.is_none() && looks_reversed(&shape, query.domain) {
        let (read, reversed) = (&"xyz"[..shape.len()], &"zyx"[3 - shape.len()..]);
        data.warnings.push(format!(
            "its shape {shape:?} is read along {read}, but suits the domain better along {reversed}, as FloPy and images \
             have it. Say which with `axes = \"{reversed}\"` or `axes = \"{read}\"`"
        ));
    }
    Ok(data)
}

/// Whether the shape, read backwards, gives the domain cells of rounder widths; or failing that, squarer ones.
fn looks_reversed(shape: &[usize], domain: &[(f64, f64)]) -> bool {
    let (forwards, backwards) = match (shape, domain.len()) {
        // One layer of a model, as a map.
        (&[1, _, columns], 2) if columns > 1 => return true,
        (&[a, b], 2) => (vec![a, b], vec![b, a]),
        (&[a, b, c], 3) => (vec![a, b, c], vec![c, b, a]),
        _ => return false,
    };
    let oddness = |cells: &[usize]| {
        let widths: Vec<f64> = cells.iter().zip(domain).map(|(&count, (_, size))| size / count as f64).collect();
        // A width is round if it has three digits, or a whole number of cells make one unit.
        let is_whole = |x: f64| x > 0.5 && (x - x.round()).abs() < 1e-9 * x;
        let is_round =
            |&width: &f64| is_whole(width / 10_f64.powf(width.log10().floor() - 2.0)) || is_whole(1.0 / width);
        // Layers may have any thickness, so only the horizontal widths say much.
        (!widths[..2].iter().all(is_round), (widths[0] / widths[1]).ln().abs())
    };
    let ((is_odd, skew), (would_be_odd, other_skew)) = (oddness(&forwards), oddness(&backwards));
    (would_be_odd, other_skew + 1e-9) < (is_odd, skew) || (skew > 2.0 && other_skew < 0.5 * skew)
}

/// `npyz` trusts the header: it allocates the length that is stated, follows any nesting, and multiplies the shape out.
fn refuse_large_header(bytes: &[u8]) -> Result<(), Cause> {
    let start = if bytes.get(MAGIC.len()) == Some(&1) { 10 } else { 12 };
    let length = bytes.get(8..start).map(|length| length.iter().rev().fold(0, |sum, &byte| sum << 8 | byte as usize));
    let header = length.and_then(|length| bytes[start..].get(..length)).ok_or(Cause::Malformed("it is cut short"))?;
    let count = |is_counted: fn(&u8) -> bool| header.iter().filter(|byte| is_counted(byte)).count();
    if count(|byte| b"{[(".contains(byte)) > 2 {
        return Err(RECORDS);
    }
    if count(u8::is_ascii_digit) > 18 || count(u8::is_ascii_graphic) > 200 || count(|byte| b"xX".contains(byte)) > 0 {
        return Err(Cause::Malformed("its header states a shape that is too large"));
    }
    Ok(())
}

fn scalar(dtype: &DType) -> Result<NumberFormat, Cause> {
    let DType::Plain(plain) = dtype else { return Err(RECORDS) };
    let kind = match plain.type_char() {
        TypeChar::Int => Some(NumberKind::Signed),
        TypeChar::Uint | TypeChar::Bool => Some(NumberKind::Unsigned),
        TypeChar::Float => Some(NumberKind::Float),
        _ => None,
    };
    kind.and_then(|kind| NumberFormat::new(kind, plain.num_bytes()?, plain.endianness() == Endianness::Big))
        .ok_or(Cause::Unsupported("a NumPy array of a type other than float32, float64, an integer or bool"))
}
