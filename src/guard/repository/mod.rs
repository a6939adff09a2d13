//! Typed calls on one entity.

mod access;
mod links;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use sea_orm::sea_query::IntoValueTuple;
use sea_orm::{
    ActiveModelBehavior, ActiveModelTrait, DbErr, EntityTrait, IntoActiveModel, PrimaryKeyTrait,
    Select, Value,
};

pub use links::{Share, ShareWith};

use super::Guarded;
use crate::base::error::UNKNOWN_TABLE;
use crate::schema::{Schema, Table};
use crate::{Denial, Error, Op, with_tags};

/// The type of an entity's primary key.
type KeyOf<E> = <<E as EntityTrait>::PrimaryKey as PrimaryKeyTrait>::ValueType;

/// One entity's rows, for the caller of a guarded connection or transaction.
///
/// Plain sea-orm calls on that connection are guarded just the same. A repository adds typed
/// errors, questions such as [`can`](Self::can), and tags and shares. A hidden row is
/// [`Error::NotFound`], exactly as a missing one is.
///
/// ```no_run
/// # mod lead {
/// #     use sea_orm::entity::prelude::*;
/// #     #[derive(Clone, Debug, DeriveEntityModel)]
/// #     #[sea_orm(table_name = "lead")]
/// #     pub struct Model { #[sea_orm(primary_key)] pub id: i32 }
/// #     #[derive(Debug, EnumIter, DeriveRelation)]
/// #     pub enum Relation {}
/// #     impl ActiveModelBehavior for ActiveModel {}
/// # }
/// use rowguard::{Op, Repository};
///
/// # async fn example(db: rowguard::GuardedConnection) -> Result<(), rowguard::Error> {
/// let leads = Repository::<lead::Entity>::new(&db);
/// let lead = leads.get(7).await?;
/// if leads.can(Op::Delete, lead.id).await? {
///     leads.delete(lead.id).await?;
/// }
/// # Ok(()) }
/// ```
pub struct Repository<'a, E> {
    db: Guarded<'a>,
    entity: PhantomData<fn() -> E>,
}

impl<'a, E: EntityTrait> Repository<'a, E> {
    /// A repository on a `&GuardedConnection` or a `&GuardedTransaction`.
    pub fn new(db: impl Into<Guarded<'a>>) -> Self {
        Repository { db: db.into(), entity: PhantomData }
    }

    /// The rows of `select` that the caller may see.
    pub async fn find(&self, select: Select<E>) -> Result<Vec<E::Model>, Error> {
        Ok(select.all(&self.db).await?)
    }

    /// Every row that the caller may see.
    pub async fn all(&self) -> Result<Vec<E::Model>, Error> {
        self.find(E::find()).await
    }

    /// The row with this key.
    pub async fn get(&self, key: impl Into<KeyOf<E>>) -> Result<E::Model, Error> {
        E::find_by_id(key).one(&self.db).await?.ok_or_else(Self::not_found)
    }

    /// Inserts a row and returns it. A caller who may not read it gets its key and stand-ins.
    pub async fn create<A>(&self, row: A) -> Result<E::Model, Error>
    where
        A: ActiveModelTrait<Entity = E> + ActiveModelBehavior + Send,
        E::Model: IntoActiveModel<A>,
    {
        Ok(row.insert(&self.db).await?)
    }

    /// [`create`](Self::create), with the new row's tags. See [`with_tags`].
    pub async fn create_tagged<A>(
        &self,
        row: A,
        tags: impl IntoIterator<Item: Into<String>>,
    ) -> Result<E::Model, Error>
    where
        A: ActiveModelTrait<Entity = E> + ActiveModelBehavior + Send,
        E::Model: IntoActiveModel<A>,
    {
        self.taggable(&self.db.call()?)?;
        with_tags(tags, self.create(row)).await
    }

    /// Saves the fields that are set, and returns the row.
    pub async fn update<A>(&self, row: A) -> Result<E::Model, Error>
    where
        A: ActiveModelTrait<Entity = E> + ActiveModelBehavior + Send,
        E::Model: IntoActiveModel<A>,
    {
        row.update(&self.db).await.map_err(|error| match error {
            DbErr::RecordNotUpdated | DbErr::RecordNotFound(_) => Self::not_found(),
            other => other.into(),
        })
    }

    /// Deletes the row with this key, and its tags and shares.
    pub async fn delete(&self, key: impl Into<KeyOf<E>>) -> Result<(), Error> {
        match E::delete_by_id(key).exec(&self.db).await?.rows_affected {
            0 => Err(Self::not_found()),
            _ => Ok(()),
        }
    }

    fn table(schema: &Schema) -> Result<&Arc<Table>, Denial> {
        let entity = E::default();
        let table = schema.find(entity.schema_name(), entity.table_name());
        table.ok_or_else(|| Denial::new(Op::Read, entity.table_name(), UNKNOWN_TABLE))
    }

    /// A key's values, in the order of the table's key, which need not be the entity's.
    fn key_values(&self, key: impl Into<KeyOf<E>>) -> Result<Vec<Value>, Error> {
        use sea_orm::{IdenStatic, Iterable};
        let schema = self.db.guard.0.store.schema();
        let (table, dialect) = (Self::table(&schema)?, schema.dialect);
        let names = E::PrimaryKey::iter().map(|column| dialect.fold_column(column.as_str()));
        let given: Vec<_> = names.zip(key.into().into_value_tuple()).collect();
        let value = |name: String| {
            given.iter().find(|(own, _)| *own == name).map(|(_, value)| value.clone())
        };
        let values: Option<Vec<_>> =
            table.key.iter().map(|column| value(dialect.fold_column(&column.name))).collect();
        values.filter(|values| values.len() == given.len()).ok_or_else(|| {
            Error::Invalid(format!(
                "the entity's key is not the primary key of `{}`",
                table.label()
            ))
        })
    }

    /// It names no key: a key is a bound value, and errors show none.
    fn not_found() -> Error {
        Error::NotFound(format!("row of `{}`", E::default().table_name()))
    }
}

impl<E> Clone for Repository<'_, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> Copy for Repository<'_, E> {}

impl<E: EntityTrait> fmt::Debug for Repository<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Repository").field(&E::default().table_name()).finish()
    }
}
